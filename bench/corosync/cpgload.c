/*
 * The load of "ftmp bench", on Corosync's CPG with agreed order.
 * Usage: cpgload ID MEMBERS SENDERS SIZE MILLISECONDS IN-FLIGHT
 */
#include <corosync/cpg.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define WARM_UP 0.5
#define MAX_TIMES (1 << 20)

static unsigned id;
static size_t members, in_flight, counted, timed;
static double began = -1, duration, sent_at, read_at, longest_pause, times[MAX_TIMES];

static double seconds(void) {
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

static void delivered(cpg_handle_t h, const struct cpg_name *g, uint32_t from, uint32_t pid, void *data, size_t size) {
	double now = seconds() - began;
	in_flight -= from == id;
	if (now >= WARM_UP && now < WARM_UP + duration) {
		counted++;
		if (now - read_at > longest_pause)
			longest_pause = now - read_at;
		if (from == id && timed < MAX_TIMES)
			times[timed++] = now - sent_at;
	}
	read_at = now;
}

static void changed(cpg_handle_t h, const struct cpg_name *g, const struct cpg_address *all, size_t n,
                    const struct cpg_address *left, size_t n_left, const struct cpg_address *joined, size_t n_joined) {
	if (n == members && began < 0)
		began = seconds();
}

static int ascending(const void *a, const void *b) {
	return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
	if (argc != 7)
		return 2;
	id = atoi(argv[1]);
	members = atoi(argv[2]);
	duration = atoi(argv[5]) / 1e3;
	size_t window = id <= atoi(argv[3]) ? atoi(argv[6]) : 0;
	struct iovec message = {calloc(1, atoi(argv[4])), atoi(argv[4])};

	cpg_callbacks_t callbacks = {delivered, changed};
	struct cpg_name group = {5, "bench"};
	struct pollfd ready = {.events = POLLIN};
	cpg_handle_t handle;
	while (cpg_initialize(&handle, &callbacks) != CS_OK)
		usleep(20000);
	while (cpg_join(handle, &group) != CS_OK)
		usleep(20000);
	cpg_fd_get(handle, &ready.fd);
	while (began < 0)
		if (cpg_dispatch(handle, CS_DISPATCH_ONE) != CS_OK)
			return 1;
	fprintf(stderr, "measuring\n");

	/* Going on a little longer keeps the group whole until all have finished. */
	while (seconds() - began < WARM_UP + duration + 0.2) {
		for (int burst = 0; in_flight < window && burst < 64; burst++, in_flight++) {
			sent_at = seconds() - began;
			if (cpg_mcast_joined(handle, CPG_TYPE_AGREED, &message, 1) != CS_OK)
				break;
		}
		if (poll(&ready, 1, 1) > 0 && cpg_dispatch(handle, window == 1 ? CS_DISPATCH_ONE : CS_DISPATCH_ALL) != CS_OK)
			return 1;
	}
	if (WARM_UP + duration - read_at > longest_pause)
		longest_pause = WARM_UP + duration - read_at;
	qsort(times, timed, sizeof *times, ascending);
	printf("{\"msgs_per_s\":%f,\"p50_us\":%f,\"p99_us\":%f,\"longest_pause_ms\":%f}\n",
	       counted / duration, times[timed / 2] * 1e6, times[timed * 99 / 100] * 1e6, longest_pause * 1e3);
	return 0;
}
