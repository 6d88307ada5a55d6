/*
 * The elections, commits and changes of keepers of a durable group, for the spin model checker.
 *
 * A keeper is a data directory. A term is one founding of the processor group,
 * which gives it one sequence of entries. The model takes that from the group:
 * a term's sequence only grows, at any time, even long after a later term has
 * begun, and each keeper in the term holds some prefix of it. Entries are
 * commands, reads and changes of keepers. A read is logged, so to serve it is
 * to commit it.
 *
 * A keeper has synced only a prefix of its log, and a crash may take the rest.
 * What it has announced stays known, so an announcement may be delayed at will.
 *
 * Checked in every state:
 *   one founding:  no term gets a second sequence;
 *   one history:   no two different entries are committed at one index;
 *   durability:    the sequence of a term has all that earlier terms commit.
 * A read that is committed follows all that was committed before it began, by the second.
 *
 * There are three configurations, since together they are too large to search:
 *   CRASHES  three keepers that crash, in three terms, with votes that are cast one by one;
 *   RIVALS   three keepers in four terms, which sync at once, and vote at once;
 *   CHANGES  four such keepers in three terms, two of which come and go.
 *
 * Each BUG_ macro breaks one rule, and spin must then find a violation.
 */

#ifdef CHANGES
#define KEEPERS 4
#define ENTRIES 3
#else
#define KEEPERS 3
#define ENTRIES 2
#endif
#ifdef RIVALS
#define TERMS 4
#else
#define TERMS 3
#endif
#define FIRST ((1 << KEEPERS) - 1)

#define bit(k)     (1 << (k))
#define count(set) (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1))
#define isMajority(some, set) (2 * count((some) & (set)) > count(set))

/* An entry is its term, and the set of keepers that holds from it on. Zero is the first set, before any term. */
#define entry(t, set) ((t) * 16 + ((set) ^ FIRST))
#define termOf(e)     ((e) / 16)
#define setOf(e)      ((e) % 16 ^ FIRST)

/* Entry 0 of every log is the first checkpoint. */
typedef Log { byte at[ENTRIES + 1]; byte length }
#define last(log) log.at[log.length]

/* Each keeper's directory. */
Log logs[KEEPERS];
byte synced[KEEPERS];
byte term[KEEPERS];
bool voted[KEEPERS];
/* Who has voted for a keeper in its term, while it stands. A restart forgets that. */
byte votes[KEEPERS];

/* Each term's group: its sequence, and who has announced each entry. */
Log groups[TERMS + 1];
Log announced[TERMS + 1];

/* The committed entries, and the term in which each was first committed. */
Log history;
byte committedIn[ENTRIES + 1];

hidden byte i, j, k, t, v, n;

inline cut(log, to) {
	do
	:: log.length > to -> log.at[log.length] = 0; log.length--
	:: else -> break
	od
}

/* Whether keeper c's log is at least as new as keeper v's. */
#ifdef BUG_VOTE_FOR_AN_OLDER_LOG
#define asNew(c, v) true
#else
#define asNew(c, v) (termOf(last(logs[c])) > termOf(last(logs[v])) || \
	termOf(last(logs[c])) == termOf(last(logs[v])) && logs[c].length >= logs[v].length)
#endif

/* A keeper leaves its group, and syncs its log, before it takes up a term. */
inline takeUp(who, next) {
	synced[who] = logs[who].length;
	if
	:: term[who] < next -> term[who] = next; voted[who] = false; votes[who] = 0
	:: else
	fi
}

inline checkDurability() {
	for (j : 1 .. TERMS) {
		for (i : 1 .. history.length) {
			assert(groups[j].length == 0 || j <= committedIn[i] || groups[j].at[i] == history.at[i])
		}
	}
	skip
}

/* The winner's log, and an entry that opens the term, begin the term's sequence. */
inline found(winner) {
	t = term[winner];
	assert(groups[t].length == 0);
	for (i : 0 .. logs[winner].length) { groups[t].at[i] = logs[winner].at[i] }
	groups[t].length = logs[winner].length + 1;
	last(groups[t]) = entry(t, setOf(last(logs[winner])));
	votes[winner] = 0;
	checkDurability()
}

/* Entry n of term t is committed, by the set that is last in the first v entries, which is some member's log. */
#ifdef BUG_COMMIT_AN_EARLIER_TERM
#define ofThisTerm(t, n) true
#else
#define ofThisTerm(t, n) (termOf(groups[t].at[n]) == t)
#endif
#ifdef BUG_COMMIT_BY_ORDER_ALONE
#define commits(t, n, v) (ofThisTerm(t, n) && announced[t].at[n] != 0)
#else
#define commits(t, n, v) (ofThisTerm(t, n) && isMajority(announced[t].at[n], setOf(groups[t].at[v])))
#endif

/* Whatever can be committed in term t is. To commit early hides no violation. */
inline commit() {
	for (n : 1 .. groups[t].length) {
		for (v : n .. groups[t].length) {
			if
			:: commits(t, n, v) ->
				for (i : 1 .. n) {
					assert(i > history.length || history.at[i] == groups[t].at[i]);
					if
					:: i > history.length -> history.at[i] = groups[t].at[i]; history.length = i; committedIn[i] = t
					:: else
					fi
				}
			:: else
			fi
		}
	}
	checkDurability()
}

/* Keeper me says, in its term, how far it has synced that term's sequence. */
inline announce(me, upTo) {
	t = term[me];
	for (i : 1 .. upTo) {
		if
		:: logs[me].at[i] == groups[t].at[i] -> announced[t].at[i] = announced[t].at[i] | bit(me)
		:: else -> break
		fi
	}
	commit()
}

/* Keeper me joins a term's group, and takes the first entry that it lacks, in place of any that conflicts. */
#define canFetch(me, g) (g >= term[me] && groups[g].length > 0 && \
	(g > term[me] || logs[me].length < groups[g].length || logs[me].at[groups[g].length] != last(groups[g])))
inline fetch(me, g) {
	if
	:: g > term[me] -> takeUp(me, g)
	:: else
	fi;
	votes[me] = 0;
	for (n : 1 .. groups[g].length) {
		if
		:: logs[me].at[n] != groups[g].at[n] ->
			cut(logs[me], n - 1);
			logs[me].at[n] = groups[g].at[n]; logs[me].length = n;
			synced[me] = (synced[me] < n -> synced[me] : n - 1);
			break
		:: else
		fi
	}
	skip;
#ifndef CRASHES
	synced[me] = logs[me].length; announce(me, synced[me]);
#endif
#ifdef BUG_ANNOUNCE_BEFORE_THE_SYNC
	announce(me, logs[me].length)
#endif
}

#define mayStand(me) (term[me] < TERMS && logs[me].length < ENTRIES)
#define mayVote(me, c) (me != c && votes[c] != 0 && (term[c] > term[me] || term[c] == term[me] && !voted[me]) && asNew(c, me))
#define vote(me, c) d_step { mayVote(me, c) -> takeUp(me, term[c]); voted[me] = true; votes[c] = votes[c] | bit(me) }

/* Keeper me wins the next free term at once, by the votes of some set. Keepers 0 and 1 stand, 0 first. */
#define grants(me, v, set) (!((set) & bit(v)) || asNew(me, v))
#define nextTerm (groups[1].length == 0 -> 1 : (groups[2].length == 0 -> 2 : (groups[3].length == 0 -> 3 : 4)))
#define elect(me, set) d_step { \
	me < 2 && (me == 0 || groups[1].length > 0) && groups[TERMS].length == 0 && logs[me].length < ENTRIES && (set) <= FIRST && ((set) & bit(me)) && isMajority(set, setOf(last(logs[me]))) && \
	grants(me, 0, set) && grants(me, 1, set) && grants(me, 2, set) && grants(me, KEEPERS - 1, set) -> \
	j = nextTerm; \
	for (k : 0 .. KEEPERS - 1) { if :: (set) & bit(k) -> takeUp(k, j) :: else fi }; \
	found(me) }

active [KEEPERS] proctype keeper() {
end:	do
	:: d_step { canFetch(_pid, 1) -> fetch(_pid, 1) }
	:: d_step { canFetch(_pid, 2) -> fetch(_pid, 2) }
	:: d_step { canFetch(_pid, 3) -> fetch(_pid, 3) }
#ifdef RIVALS
	:: d_step { canFetch(_pid, 4) -> fetch(_pid, 4) }
#endif
#ifndef CRASHES
	:: elect(_pid, 3) :: elect(_pid, 5) :: elect(_pid, 6) :: elect(_pid, 9) :: elect(_pid, 10) :: elect(_pid, 12)
	:: elect(_pid, 7) :: elect(_pid, 11) :: elect(_pid, 13) :: elect(_pid, 14)
	:: elect(_pid, 1) :: elect(_pid, 2) :: elect(_pid, 4) :: elect(_pid, 8)
#else
	:: d_step { mayStand(_pid) -> j = term[_pid] + 1; takeUp(_pid, j); voted[_pid] = true; votes[_pid] = bit(_pid) }
	:: vote(_pid, 0) :: vote(_pid, 1) :: vote(_pid, 2)
	:: d_step { isMajority(votes[_pid], setOf(last(logs[_pid]))) -> found(_pid) }
	:: d_step { votes[_pid] == 0 -> synced[_pid] = logs[_pid].length; announce(_pid, synced[_pid]) }
	:: d_step { /* a crash */
		cut(logs[_pid], synced[_pid]); votes[_pid] = 0;
#ifdef BUG_FORGET_THE_VOTE
		voted[_pid] = false
#endif
	}
#ifdef BUG_COUNT_A_WIPED_KEEPER
	:: d_step { _pid == 0 -> cut(logs[_pid], 0); synced[_pid] = 0; votes[_pid] = 0 }
#endif
#endif
	od
}

/* A change is proposed only when the set that it replaces, and the term's first entry, are committed. */
#ifdef BUG_CHANGE_BEFORE_THE_TERM_COMMITS
#define mayChange(g) (setOf(last(groups[g])) == setOf(last(history)))
#else
#define mayChange(g) commits(g, groups[g].length, groups[g].length)
#endif
#define mayOrder(g) (groups[g].length > 0 && groups[g].length < ENTRIES)
#define order(g, set) n = set; groups[g].length++; last(groups[g]) = entry(g, n); t = g; commit()
#define change(g, flipped) d_step { mayOrder(g) && mayChange(g) && (setOf(last(groups[g])) ^ (flipped)) != 0 -> order(g, setOf(last(groups[g])) ^ (flipped)) }

active [TERMS] proctype group() {
	byte g = _pid - KEEPERS + 1;
end:	do
#ifndef CHANGES
	:: d_step { mayOrder(g) -> order(g, setOf(last(groups[g]))) }
#else
	:: change(g, 4) :: change(g, 8)
#ifdef BUG_CHANGE_TWO_AT_ONCE
	:: change(g, 12)
#endif
#endif
	od
}
