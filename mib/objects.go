package mib

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gosnmp/gosnmp"

	"trunkgate/ha"
	"trunkgate/internal/alarm"
	"trunkgate/internal/counter"
	"trunkgate/internal/view"
)

// Every number and name here is public interface: add to them, never change them.

// The arcs below the enterprise.
const (
	moduleArc        = 1
	notificationsArc = 0
	objectsArc       = 1
)

func moduleOID(enterprise int) oid { return oid{1, 3, 6, 1, 4, 1, uint32(enterprise), moduleArc} }

// A source is all that values are read from.
type source struct {
	view.View
	boots, sequence uint32
	notices         []notice
}

type named[T any] struct {
	name  string
	value T
}

func listed[T any](byName map[string]T, keep func(name string) bool) (rows []named[T]) {
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if keep(name) {
			rows = append(rows, named[T]{name, byName[name]})
		}
	}
	return rows
}

func total(number uint32, name, text, counter string) object[*source] {
	return count(number, name, text, func(s *source) uint64 { return s.Counters[counter] })
}

func isDrop(name string) bool { _, _, is := counter.Drop(name); return is }

var roles = []string{"active", "standby", "witness", "unreachable"}

var box = scalars{1, "tgBox", []object[*source]{
	textual(1, "tgName", "The name of this member.", func(s *source) string { return s.Node }),
	choice(2, "tgRole", "What this member is now. Only the active box has peers, registrations and calls.", roles[:3], func(s *source) string { return s.Role }),
	truth(3, "tgReady", "Whether this member can do its job: serve, take over or vote.", func(s *source) bool { return s.Ready }),
	truth(4, "tgReadOnly", "Whether provisioning is refused for want of a quorum or a disk.", func(s *source) bool { return s.ReadOnly != "" }),
	textual(5, "tgVersion", "The release that is running.", func(s *source) string { return s.Version }),
	gauge(6, "tgAlarms", "How many alarms stand.", func(s *source) int { return len(s.Alarms) }),
	identifier(7, "tgBoots", "How often this agent has started. It equals snmpEngineBoots, except at a virtual address.", func(s *source) uint32 { return s.boots }),
	identifier(8, "tgSequence", "The number of this agent's latest notification. It begins at 1 with each coldStart, so a gap means that one was missed.", func(s *source) uint32 { return s.sequence }),
}}

var traffic = scalars{2, "tgTraffic", []object[*source]{
	gauge(1, "tgUsers", "Provisioned users.", func(s *source) int { return s.Users }),
	gauge(2, "tgGroups", "Provisioned talkgroups.", func(s *source) int { return s.Groups }),
	gauge(3, "tgRegistrations", "Terminals that are registered.", func(s *source) int { return s.Registrations }),
	total(4, "tgRegistrationsAccepted", "Registrations that were accepted.", "registrations_accepted"),
	total(5, "tgRegistrationsRefused", "Registrations that a core refused.", "registrations_refused"),
	gauge(6, "tgCalls", "Calls in progress.", func(s *source) int { return s.Calls }),
	gauge(7, "tgLegs", "The legs of those calls.", func(s *source) int { return s.Legs }),
	total(8, "tgCallsStarted", "Group calls that were begun.", "calls_started"),
	total(9, "tgCallsRefused", "Group calls that the gateway turned down.", "calls_refused"),
	total(10, "tgFloorGrants", "Times that somebody was given the floor.", "floor_grants"),
	total(11, "tgFloorDenials", "Requests for the floor that were denied.", "floor_denials"),
	total(12, "tgFloorRevocations", "Times that a talker was told to stop.", "floor_revocations"),
	total(13, "tgMessagesDelivered", "Texts and statuses that arrived.", "messages_delivered"),
	total(14, "tgMessagesFailed", "Texts and statuses that did not.", "messages_failed"),
	total(15, "tgPacketsReceived", "Voice, video and floor packets that came.", "media_packets_received"),
	total(16, "tgPacketsSent", "Voice, video and floor packets that were sent.", "media_packets_sent"),
	gauge(17, "tgLinks", "Aircraft command links that are up.", func(s *source) int { return s.Links }),
	total(18, "tgLinkPacketsUp", "Packets from aircraft.", "a2_packets_up"),
	total(19, "tgLinkPacketsDown", "Packets to aircraft.", "a2_packets_down"),
	gauge(20, "tgBearers", "Application sessions at the PCF.", func(s *source) int { return s.Bearers }),
	total(21, "tgBearerFailures", "Requests for a bearer that failed, and bearers that were lost.", "bearer_failures"),
}}

var members = table[ha.MemberStatus]{3, "tgMember", "The members of the pair, as this one sees them. It is empty on a box of its own.",
	func(s *source) []ha.MemberStatus { return s.Members }, []object[ha.MemberStatus]{
		textual(1, "tgMemberName", "Its name.", func(m ha.MemberStatus) string { return m.Name }),
		textual(2, "tgMemberAddress", "Its cluster address and port.", func(m ha.MemberStatus) string { return m.Address.String() }),
		choice(3, "tgMemberRole", "What it is now.", roles, func(m ha.MemberStatus) string { return m.Role }),
		truth(4, "tgMemberReady", "Whether it can do its job.", func(m ha.MemberStatus) bool { return m.Ready }),
		gauge(5, "tgMemberLag", "How many entries its log is behind.", func(m ha.MemberStatus) uint64 { return m.Lag }),
		textual(6, "tgMemberProblem", "Why it is not ready.", func(m ha.MemberStatus) string { return m.Problem }),
	}}

var peers = table[view.Peer]{4, "tgPeer", "The radio cores, the MC systems and the PCF.",
	func(s *source) []view.Peer { return s.Peers }, []object[view.Peer]{
		textual(1, "tgPeerKey", "Its kind and its name.", func(p view.Peer) string { return p.Kind + " " + p.Name }),
		choice(2, "tgPeerKind", "What it is. An MC system is a peer.", []string{"core", "peer", "pcf"}, func(p view.Peer) string { return p.Kind }),
		textual(3, "tgPeerName", "Its name in the configuration.", func(p view.Peer) string { return p.Name }),
		textual(4, "tgPeerAddress", "Its address and port.", func(p view.Peer) string { return p.Address }),
		choice(5, "tgPeerLink", "Whether it answers.", []string{"up", "down", "starting"}, func(p view.Peer) string { return p.Link }),
	}}

type timing = named[view.Latency]

var latencies = table[timing]{5, "tgLatency", "How long call set-up, floor grants and forwarding take. A percentile is the upper end of its bucket, over the last minute, and 0 if nothing happened.",
	func(s *source) []timing { return listed(s.Latencies, func(string) bool { return true }) }, []object[timing]{
		textual(1, "tgLatencyName", "What is timed.", func(l timing) string { return l.name }),
		count(2, "tgLatencyEvents", "How many were timed.", func(l timing) uint64 { return l.value.Count() }),
		count(3, "tgLatencyTotal", "The sum of their times, in microseconds.", func(l timing) uint64 { return uint64(l.value.Sum.Microseconds()) }),
		gauge(4, "tgLatencyMedian", "The median, in microseconds.", func(l timing) int64 { return l.value.P50 }),
		gauge(5, "tgLatencyP95", "The 95th percentile, in microseconds.", func(l timing) int64 { return l.value.P95 }),
		gauge(6, "tgLatencyP99", "The 99th percentile, in microseconds.", func(l timing) int64 { return l.value.P99 }),
	}}

func tallies(number uint32, stem, text string, drops bool) table[named[uint64]] {
	return table[named[uint64]]{number, stem, text,
		func(s *source) []named[uint64] {
			return listed(s.Counters, func(name string) bool { return isDrop(name) == drops })
		}, []object[named[uint64]]{
			textual(1, stem+"Name", "The counter's name, as in the manual.", func(c named[uint64]) string { return c.name }),
			count(2, stem+"Value", "Its count since the daemon started.", func(c named[uint64]) uint64 { return c.value }),
		}}
}

func alarmColumns(stem string) []object[alarm.Alarm] {
	return []object[alarm.Alarm]{
		identifier(1, stem+"Id", "Its ID, which is the same on every member.", func(a alarm.Alarm) uint32 { return a.ID }),
		textual(2, stem+"Kind", "Its kind, such as core_down.", func(a alarm.Alarm) string { return a.Kind }),
		textual(3, stem+"Source", "What it is about, such as a core's name.", func(a alarm.Alarm) string { return a.Source }),
		choice(4, stem+"Severity", "How bad it is.", alarm.Severities, func(a alarm.Alarm) string { return a.Severity }),
		textual(5, stem+"Text", "What is wrong.", func(a alarm.Alarm) string { return a.Text }),
		textual(6, stem+"Advice", "What to do about it.", func(a alarm.Alarm) string { return a.Advice }),
		moment(7, stem+"RaisedAt", "When it was raised.", func(a alarm.Alarm) time.Time { return a.Raised }),
		textual(8, stem+"AcknowledgedBy", "Who has acknowledged it, if anybody has.", func(a alarm.Alarm) string { return a.AcknowledgedBy }),
	}
}

var (
	standing = table[alarm.Alarm]{8, "tgAlarm", "The alarms that stand, on any member.", func(s *source) []alarm.Alarm { return s.Alarms }, alarmColumns("tgAlarm")}
	past     = table[alarm.Alarm]{9, "tgPastAlarm", "The latest 1,000 alarms that have cleared.", func(s *source) []alarm.Alarm { return s.Past },
		append(alarmColumns("tgPastAlarm"), moment(9, "tgPastAlarmClearedAt", "When it cleared.", func(a alarm.Alarm) time.Time { return a.Cleared }))}
)

var notices = table[notice]{10, "tgNotice", "This agent's latest 1,000 notifications, for a manager that has missed some.",
	func(s *source) []notice { return s.notices }, []object[notice]{
		identifier(1, "tgNoticeSequence", "Its tgSequence.", func(n notice) uint32 { return n.sequence }),
		choice(2, "tgNoticeKind", "Which it was.", noticeKinds, func(n notice) string { return n.kind }),
		moment(3, "tgNoticeTime", "When it was made.", func(n notice) time.Time { return n.time }),
		identifier(4, "tgNoticeAlarm", "The ID of its alarm, or 0.", func(n notice) uint32 { return n.alarm }),
	}}

var branches = []branch{
	box, traffic, members, peers, latencies,
	tallies(6, "tgDrop", "What has been dropped, by where and why.", true), tallies(7, "tgCounter", "Every other counter.", false),
	standing, past, notices,
}

var (
	system    = oid{1, 3, 6, 1, 2, 1, 1}
	sysUpTime = system.with(3, 0)
	// snmpEngine is that of RFC 3411.
	snmpEngine = oid{1, 3, 6, 1, 6, 3, 10, 2, 1}
)

func (a *Agent) source() *source {
	engine := a.config.Engine
	s := &source{View: a.config.View(), boots: engine.boots}
	engine.mu.Lock()
	defer engine.mu.Unlock()
	s.sequence, s.notices = engine.sequence, slices.Clone(engine.notices)
	return s
}

// grow returns the tree as it is now, at one engine.
func (a *Agent) grow(engine authority) (t tree) {
	const applications = 1<<3 | 1<<6 // layers 4 and 7
	c, from, module := a.config, a.source(), moduleOID(a.config.Enterprise)
	text := func(s string) value { return value{gosnmp.OctetString, clipped(s)} }
	integer := func(n uint32) value { return value{gosnmp.Integer, int(n)} }
	for i, group := range [][]value{
		{text(strings.TrimSpace("Trunkgate " + from.Version)), {gosnmp.ObjectIdentifier, module.String()}, {gosnmp.TimeTicks, engine.ticks()},
			text(c.Contact), text(from.Node), text(c.Location), integer(applications)},
		{{gosnmp.OctetString, engine.id}, integer(engine.boots), integer(engine.seconds()), integer(maxMessage)},
	} {
		for n, v := range group {
			name := []oid{system, snmpEngine}[i].with(uint32(n + 1))
			t.objects, t.leaves = append(t.objects, name), append(t.leaves, leaf{name.with(0), v})
		}
	}
	for _, b := range branches {
		b.plant(&t, module.with(objectsArc), from)
	}
	slices.SortFunc(t.leaves, func(a, b leaf) int { return slices.Compare(a.name, b.name) })
	t.leaves = slices.CompactFunc(t.leaves, func(a, b leaf) bool { return slices.Equal(a.name, b.name) }) // long names may be cut alike
	return t
}
