package gateway

import (
	"cmp"
	"strconv"
	"time"

	"trunkgate/internal/rate"
	"trunkgate/internal/record"
)

// refusalLimit keeps one party that is turned down without end from crowding out other records.
var refusalLimit = rate.Limit{Every: time.Second, Burst: 300}

// Recorded returns the party as records name it.
func (p Party) Recorded() record.Party { return record.Party{Number: p.Number, MCID: p.URI} }

// RecordCall leaves the record of a call that has ended.
func (g *Gateway) RecordCall(c *Call, legs []record.Leg, ending Ending) {
	c.Tally.Talk(g.loop.Now())
	r := record.Record{
		ID: c.ID, Type: cmp.Or(c.Kind, record.Group), Started: c.Started, From: cmp.Or(c.Opener, c.Caller).Recorded(), To: c.Target.Recorded(), Group: c.Group.GDN,
		Connected: c.Established, Emergency: c.Emergency || c.WasEmergency, Encrypted: c.Encrypted, Priority: c.Priority, Codec: string(c.Codec), Tally: c.Tally, Legs: legs,
	}
	if c.Listening() {
		r.Type = record.Listening
	}
	g.record(r, ending)
}

// RecordRefusal leaves the record of a call, a link or a message that a
// registered terminal or a configured peer was refused before it began.
func (g *Gateway) RecordRefusal(r record.Record, cause Cause) {
	for _, text := range []*string{&r.From.Number, &r.To.Number, &r.Group} {
		*text = printable(*text)
	}
	if !g.refusals.Take(r.From.String(), g.loop.Now()) {
		g.unrecorded.Inc()
		r.Cause = string(cause)
		g.noteEmergency(r) // The operator sees a call for help even if it leaves no record.
		return
	}
	r.Started = g.loop.Now()
	g.record(r, Ending{cause, SideGateway})
}

// EmergencyRefused shows the operator a call for help whose refusal leaves no record, such as
// one within a call. It is for a group, or else for a party.
func (g *Gateway) EmergencyRefused(from, to Party, gdn string, cause Cause) {
	from.Number, to.Number = printable(from.Number), printable(to.Number)
	g.noteEmergency(record.Record{
		Emergency: true, From: from.Recorded(), To: to.Recorded(), Group: gdn, Cause: string(cause),
	})
}

// printable bounds and escapes a number that comes as it was dialled.
func printable(dialled string) string {
	quoted := strconv.QuoteToGraphic(dialled[:min(len(dialled), maxURI)])
	return quoted[1 : len(quoted)-1]
}

func (m Message) recorded() record.Record {
	r := record.Record{Type: record.Message, From: m.From.Recorded(), To: m.To.Recorded(), Encrypted: m.Sealed != nil, Emergency: m.Urgent}
	if m.IsStatus {
		r.Type = record.Status
	}
	if m.ToGroup {
		r.To, r.Group = record.Party{}, m.To.Number
	}
	return r
}

func (g *Gateway) record(r record.Record, ending Ending) {
	r.Ended, r.Cause, r.Side = g.loop.Now(), cmp.Or(string(ending.Cause), record.Delivered), string(ending.Side)
	g.noteEmergency(r)
	g.config.Records.Add(r)
}

// recorded returns what a record says of a leg that is ending.
func (l *Leg) recorded(ending Ending) record.Leg {
	leg := record.Leg{
		Party: l.user(), Via: l.via(), Answered: l.Phase == LegUp, Left: l.call.g.loop.Now().Sub(l.call.Started).Milliseconds(),
		Cause: string(ending.Cause), Side: string(ending.Side),
	}
	leg.Received, leg.Sent = l.stream.Packets()
	leg.Quality = QualityOf(l.stream)
	return leg
}

func (l *Leg) via() string { return cmp.Or(l.Home, l.Peer, l.Relay) }

// user is nobody on a trunk, which stands for many.
func (l *Leg) user() record.Party {
	if l.Home != "" || l.Relay != "" {
		return record.Party{}
	}
	return l.Recorded()
}
