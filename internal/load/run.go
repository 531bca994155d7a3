package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/config"
	"trunkgate/pdt"
	"trunkgate/pdt/numbering"
)

// A Plan is one run. Its rates are each second's.
type Plan struct {
	Fleet
	Messages, Videos                               int
	RegisterRate, CallRate, MessageRate, VideoRate int
	// Hold is how long all calls stay up.
	Hold time.Duration
	// Play names the gateway's neighbours whose place to take.
	Play []string
	From netip.Prefix
	// Force runs it on a gateway that is serving others.
	Force bool
}

// Standard is the low-altitude standard's 7.1 and 11.2.
var Standard = Plan{
	Fleet:    Fleet{Users: 10_000, Groups: 1000, Members: 2, Large: 255, Burst: 5 * time.Second, Heartbeat: 30 * time.Second, Tick: time.Millisecond},
	Messages: 1000, Videos: 200, RegisterRate: 1000, CallRate: 200, MessageRate: 100, VideoRate: 20, Hold: 30 * time.Second,
}

// A Report is the outcome of a run.
type Report struct {
	Measures Measures `json:"measures"`
	Phases   []Phase  `json:"phases"`
	// Skipped says what could not be tried.
	Skipped []string `json:"skipped"`
}

// A Phase is what the gateway's process has spent on one part: seconds of processor time, and at most so many octets.
type Phase struct {
	Name     string  `json:"name"`
	Seconds  float64 `json:"seconds"`
	CPU      float64 `json:"cpu"`
	Resident uint64  `json:"resident"`
}

// Aim finds the gateway in its status, and the neighbours in its configuration.
func Aim(c config.Config, status admin.Status, play []string, from netip.Prefix) (Target, error) {
	t := Target{SIP: status.Listening["epoc.listen"], MCX: status.Listening["mcx.listen"], From: from.Masked()}
	switch {
	case status.Role != "active":
		return t, errors.New("this member is not the active box; run it there")
	case !t.SIP.Addr().Is4() || from.IsValid() && !from.Addr().Is4():
		return t, errors.New("it needs an epoc section, and IPv4")
	case !from.IsValid() && t.SIP.Addr().IsLoopback():
		t.From = netip.MustParsePrefix("127.64.0.0/10")
	case !from.IsValid():
		t.From = netip.PrefixFrom(t.SIP.Addr(), 32)
	}
	left := slices.Clone(play)
	played := func(name string) bool {
		left = slices.DeleteFunc(left, func(other string) bool { return other == name })
		return slices.Contains(play, name)
	}
	for area := numbering.LastArea; area >= numbering.FirstArea; area-- {
		t.Areas = append(t.Areas, area)
	}
	for _, core := range cmp.Or(c.PDT, &pdt.Settings{}).Cores {
		if t.Areas = slices.DeleteFunc(t.Areas, func(area int) bool { return slices.Contains(core.Areas, area) }); !t.Core.IsValid() && played(core.Name) {
			t.Core, t.Areas = core.Address, slices.Clone(core.Areas)
		}
	}
	for i := 0; c.MCX != nil && i < len(c.MCX.Peers); i++ {
		if peer := c.MCX.Peers[i]; len(t.Peers) < 2 && peer.Address.Addr().Is4() && peer.Transport == "udp" && played(peer.Name) {
			t.Peers = append(t.Peers, Peer{peer.Address, peer.Domains[0]})
		}
	}
	if len(left) > 0 {
		return t, fmt.Errorf("cannot play %s: it can play one configured core, and two MC peers over UDP", left[0])
	}
	return t, nil
}

// Run adds a fleet to the gateway's directory, puts it to work, and removes it, even if it is interrupted.
func Run(ctx context.Context, client admin.Client, c config.Config, plan Plan, progress func(phase string)) (report Report, err error) {
	status, err := admin.Get[admin.Status](ctx, client, "/v1/status")
	if err != nil {
		return report, err
	}
	if status.Registrations+status.Calls+status.Links > 0 && !plan.Force {
		return report, errors.New("the gateway is serving others, whom a load could disturb; add --force to go on")
	}
	target, err := Aim(c, status, plan.Play, plan.From)
	if err != nil {
		return report, err
	}
	taken, err := TakenAt(ctx, client)
	if err != nil {
		return report, err
	}
	d, err := Start(target, plan.Fleet, taken)
	if err != nil {
		return report, err
	}
	defer func() {
		err = errors.Join(err, ctx.Err(), d.Unprovision(context.WithoutCancel(ctx), client), d.Close())
	}()
	if err = d.AwaitLinks(ctx, client); err != nil {
		return report, err
	}
	report.Skipped = []string{}
	phase := func(name string, wanted bool, work func()) {
		if wanted && err == nil && ctx.Err() == nil {
			progress(name)
			report.Phases = append(report.Phases, Spend(ctx, client, name, work))
		}
	}
	phase("provisioning", true, func() { err = d.Provision(ctx, client) })
	phase("registration", true, func() { d.Register(ctx, 0, plan.Users, Pace{Rate: plan.RegisterRate}) })
	phase("voice and messages", plan.Groups+plan.Messages > 0, func() { d.converse(ctx, plan) })
	phase("video", plan.Videos > 0 && len(target.Peers) == 2, func() {
		d.Film(ctx, plan.Videos, Pace{Rate: plan.VideoRate})
		sleep(ctx, plan.Hold)
		d.Cut(context.WithoutCancel(ctx), Pace{Rate: plan.CallRate})
	})
	if report.Measures = d.Take(); plan.Videos > 0 && len(target.Peers) < 2 {
		report.Skipped = append(report.Skipped, "video calls, which need two MC peers to --play")
	}
	if !target.Core.IsValid() {
		report.Skipped = append(report.Skipped, "the radio side and its AuC, which need a core to --play")
	}
	slices.SortStableFunc(report.Measures, func(a, b Measure) int { return slices.Index(order, a.Name) - slices.Index(order, b.Name) })
	return report, err
}

func (d *Driver) converse(ctx context.Context, plan Plan) {
	large := min(plan.Groups, 1) // goes first, since answering it keeps the load itself busy
	d.Dial(ctx, 0, large, Pace{Rate: plan.CallRate}, false)
	d.Dial(ctx, large, plan.Groups-large, Pace{Rate: plan.CallRate}, false)
	var writing sync.WaitGroup
	writing.Go(func() { d.Write(ctx, plan.Users, plan.Messages, Pace{Rate: plan.MessageRate}) })
	if plan.Groups > 0 {
		sleep(ctx, plan.Hold)
	}
	writing.Wait()
	d.HangUp(ctx, 0, plan.Groups, Pace{Rate: plan.CallRate})
}

// AwaitLinks waits until the gateway has found the neighbours that are played.
func (d *Driver) AwaitLinks(ctx context.Context, client admin.Client) error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); sleep(ctx, 50*time.Millisecond) {
		status, err := admin.Get[admin.Status](ctx, client, "/v1/status")
		waiting := slices.ContainsFunc(status.Cores, func(c pdt.CoreStatus) bool { return c.Address == d.target.Core && c.Link != "up" })
		for _, p := range status.Peers {
			waiting = waiting || p.Link == "down" && slices.ContainsFunc(d.target.Peers, func(ours Peer) bool { return ours.Address == p.Address })
		}
		if err != nil || !waiting {
			return err
		}
	}
	return errors.New("the gateway does not reach the neighbours that are played")
}

// Spend does some work, and watches the gateway meanwhile.
func Spend(ctx context.Context, client admin.Client, name string, work func()) Phase {
	p, began := Phase{Name: name}, time.Now()
	look := func() float64 {
		status, _ := admin.Get[admin.Status](context.WithoutCancel(ctx), client, "/v1/status") // a box that is away shows in the measures
		p.Resident = max(p.Resident, status.Resources.Resident)
		return status.Resources.CPU
	}
	before := look()
	working, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		for sleep(working, 500*time.Millisecond) {
			look()
		}
	})
	work()
	stop()
	watching.Wait()
	p.Seconds, p.CPU = time.Since(began).Seconds(), max(look()-before, 0)
	return p
}
