/*
 * The closing of one view, for the spin model checker.
 *
 * Three voters. Voter 0 multicasts one message, which may reach anyone at any
 * time or never. Voters 0 and 1 each lead a ballot, and the first leader tries
 * again with a higher one, all interleaved at will.
 *
 * What a member has multicast stays readable, so any message may be lost,
 * delayed, reordered or duplicated. A crash is a member that takes no further
 * step. A proposal is its next members and its cut, which is 0 or 1.
 *
 * Checked in every state:
 *   one chain:   no two different proposals are accepted by quorums;
 *   uniformity:  a message that anyone delivers is in the decided cut;
 *   durability:  a quorum holds the decided cut.
 *
 * Each BUG_ macro breaks one rule, and spin must then find a violation.
 */

#define VOTERS  3
#define BALLOTS 3

#define bit(v)          (1 << (v))
#define isQuorum(set)   ((set) == 3 || (set) >= 5)
#define proposal(members, cut) ((members) * 2 + (cut))
#define cutOf(p)        ((p) % 2)

/* The voters' state. */
byte holders = 1;           /* who holds the message */
byte acknowledged = 1;      /* who has said so */
bool delivered;
byte promised[VOTERS];      /* a member is frozen once this is not zero */
byte acceptedIn[VOTERS];

/* What has been multicast, by ballot. Ballot 0 is none. */
typedef Ballot {
	bool prepared;
	byte answered;          /* who has promised */
	byte held;              /* which of them then held the message */
	byte earlier[VOTERS];   /* the ballot that each had then accepted */
	byte value;             /* the proposal, or zero */
	byte accepted           /* who has accepted it */
}
Ballot ballots[BALLOTS + 1];
byte decided;

inline check() {
	assert(!decided || !delivered || cutOf(decided));
	assert(!cutOf(decided) || isQuorum(holders))
}

#ifdef BUG_ACKNOWLEDGE_WHEN_FROZEN
#define mayAcknowledge(v) true
#else
#define mayAcknowledge(v) (promised[v] == 0)
#endif

#ifdef BUG_ACCEPT_WITHOUT_CUT
#define holdsCut(v, p) true
#else
#define holdsCut(v, p) (!cutOf(p) || (holders & bit(v)))
#endif

#define mayPromise(b) (ballots[b].prepared && b > promised[v])
inline promise(b) {
	promised[v] = b;
	ballots[b].answered = ballots[b].answered | bit(v);
	ballots[b].held = ballots[b].held | (holders & bit(v));
	ballots[b].earlier[v] = acceptedIn[v]
}

#define mayAccept(b) (ballots[b].value && b >= promised[v] && b > acceptedIn[v] && holdsCut(v, ballots[b].value))
inline accept(b) {
	promised[v] = b;
	acceptedIn[v] = b;
	ballots[b].accepted = ballots[b].accepted | bit(v);
	if
	:: isQuorum(ballots[b].accepted) ->
		assert(!decided || decided == ballots[b].value);
		decided = ballots[b].value;
		check()
	:: else
	fi
}

proctype voter(byte v) {
end:
	do
	:: d_step { !(holders & bit(v)) -> holders = holders | bit(v) }
	:: d_step { (holders & ~acknowledged & bit(v)) && mayAcknowledge(v) -> acknowledged = acknowledged | bit(v) }
	:: d_step { !delivered && acknowledged == 7 && promised[v] == 0 -> delivered = true; check() }
	:: d_step { mayPromise(1) -> promise(1) }
	:: d_step { mayPromise(2) -> promise(2) }
	:: d_step { mayPromise(3) -> promise(3) }
	:: d_step { mayAccept(1) -> accept(1) }
	:: d_step { mayAccept(2) -> accept(2) }
	:: d_step { mayAccept(3) -> accept(3) }
	od
}

/* The leader has heard the promises of a quorum, which need not be all that were made. */
#define heard(quorum) ((ballots[b].answered & quorum) == quorum)
inline propose(quorum) {
	for (i : 0 .. VOTERS - 1) {
		if
		:: (quorum & bit(i)) && ballots[b].earlier[i] > latest -> latest = ballots[b].earlier[i]
		:: else
		fi
	}
#ifdef BUG_IGNORE_ACCEPTED
	latest = 0;
#endif
	ballots[b].value = (latest -> ballots[latest].value : proposal(quorum, (ballots[b].held & quorum) != 0));
	i = 0;
	latest = 0
}

/* A leader's ballots are b, b + 2, and so on. It may give one up at any point. */
proctype leader(byte b) {
	byte i, latest;
	do
	:: b <= BALLOTS ->
		ballots[b].prepared = true;
		if
		:: d_step { heard(3) -> propose(3) }
		:: d_step { heard(5) -> propose(5) }
		:: d_step { heard(6) -> propose(6) }
		:: d_step { heard(7) -> propose(7) }
		:: skip
		fi;
		b = b + 2
	:: else -> break
	od
}

init {
	atomic {
		run voter(0); run voter(1); run voter(2);
		run leader(1); run leader(2)
	}
}
