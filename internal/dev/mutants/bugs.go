package main

var bugs = []bug{
	{
		"accept without holding the cut", "pgmp/acceptor.go",
		"a.pending == nil || !holds(held, a.pending.Proposal.Cut)", "a.pending == nil",
	},
	{
		"acknowledge after freezing", "romp/romp.go",
		"\tif m.phase.Current() != ordering {\n\t\treturn\n\t}\n\tm.acks", "\tm.acks",
	},
	{
		"ignore an accepted proposal", "pgmp/proposal.go",
		"if latest != nil {", "if false {",
	},
	{
		"accept a ballot below one promised", "pgmp/acceptor.go",
		"if ballot < a.promised {", "if false {",
	},
	{
		"trust a heartbeat over a gap", "romp/romp.go",
		"case s.held() >= seq:", "case true:",
	},
	{
		"trust the progress of a member that has left", "ftmp/inbound.go",
		" || msg.AckTimestamp == 0", "",
	},
	{
		"deliver before all hold it", "romp/romp.go",
		"&& !m.cfg.Agreed) {", "&& false) {",
	},
	{
		"break timestamp ties differently", "romp/romp.go",
		"rank < 0 || head < ts", "rank < 0 || head < ts || head == ts && i == m.cfg.Self",
	},
	{
		"take any half for a quorum", "pgmp/view.go",
		"have == all && set.Has(voters.Senior())", "have == all",
	},
	{
		"decide on the first acceptance", "pgmp/leader.go",
		"isQuorum(b.accepted, t.voters)", "b.accepted != 0",
	},
	{
		"cut at the least that members hold", "pgmp/proposal.go",
		"p.Cut[source] = max(p.Cut[source], held)", "if rank == quorum.Senior() || held < p.Cut[source] { p.Cut[source] = held }",
	},
	{
		"keep sending when frozen", "ftmp/outbound.go",
		"Drained() && !e.frozen ", "Drained() ",
	},
	{
		"go on with a cut message in the next view", "ftmp/epoch.go",
		"p.outbox.Rewind()", "",
	},
	{
		"send messages in doubt again", "ftmp/epoch.go",
		"p.outbox.Clear()", "p.outbox.Rewind()",
	},
	{
		"free a message that a member may lack", "romp/stability.go",
		"min(m.Stable(source), m.sources[source].delivered)", "m.sources[source].delivered",
	},
	{
		"drop the cut on installing the next view", "pgmp/closing.go",
		"\tif c.behind == 0 {\n", "\tif true {\n",
	},
	{
		"leave without waiting for those who stay", "pgmp/leaving.go",
		"c == nil || c.behind == 0", "true || c.behind == 0",
	},
	{
		"repair by the source only", "rmp/repair.go",
		"!own && !r.Anyone", "!own",
	},
	{
		"let the source's repairs silence all others", "rmp/repair.go",
		"own && slot.tries < sourceTries", "own",
	},
	{
		"ignore a member that is frozen without a decision", "pgmp/leader.go",
		"|| t.detector.frozen != 0 ", "",
	},
	{
		"found a group again after exclusion", "pgmp/closing.go",
		"m.stand(now, false)", "m.stand(now, len(m.cfg.Founders) > 0)",
	},
	{
		"found a group while hearing one", "pgmp/founding.go",
		" && now >= c.liveUntil", "",
	},
	{
		"let a merged stream pass a join", "ftmp/stream.go",
		"return p.pgmp.Hold() + 1", "return math.MaxUint64",
	},
	{
		"let a merged stream pass a frozen group", "romp/romp.go",
		"\t\treturn m.frontier\n", "\t\treturn m.cfg.Clock.Now()\n",
	},
	{
		"deliver what only the sequencer knows the order of", "romp/sequencer.go",
		"m.cfg.Agreed && m.quorumHolds(s.delivered+1)", "m.cfg.Agreed",
	},
	{
		"order a batch before all of it is held", "romp/sequencer.go",
		"case !whole || !ready:", "case !whole && false || !ready:",
	},
	{
		"report the most that a subtree holds", "romp/report.go",
		"least = min(least, m.Acknowledged(member, source))", "least = max(least%math.MaxUint64, m.Acknowledged(member, source))",
	},
	{
		"skip the checksum", "wire/decode.go",
		"case !authentic &&", "case false &&",
	},
}
