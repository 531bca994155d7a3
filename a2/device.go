package a2

import (
	"cmp"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/tun"
)

const (
	// watchEvery is how often the device and the box's own addresses are read.
	watchEvery = 250 * time.Millisecond
	// The routes are read every second, and a second less often for each manyRoutes.
	routesEvery = time.Second
	manyRoutes  = 5000

	// narrowPath is the MTU that a mobile network can be relied on for (TS 23.060 annex C).
	narrowPath = 1358
	// ipv6Overhead is that of IPv6, UDP and GRE.
	ipv6Overhead = 52
	// An a2.mtu above usualMTU says that the operator knows the path to be wide.
	usualMTU = 1400

	routingAlarm = "a2_routing"
)

// A device is the TUN device with its readers.
type device struct {
	*tun.Device
	readers sync.WaitGroup
	// failed is set when it is closed, or a queue can no longer be read.
	failed atomic.Bool

	// These are maintain's.
	closed  bool
	mtu     int // as we last set it
	dropped uint64
}

func (a *Adapter) openDevice() error {
	c := a.config
	opened, err := tun.Open(tun.Config{Name: c.Device, Namespace: c.Namespace, MTU: c.MTU, Queues: queues})
	if err != nil {
		return err
	}
	d := &device{Device: opened, mtu: c.MTU}
	for _, queue := range d.Queues {
		d.readers.Go(func() {
			a.descend(queue)
			d.failed.Store(true)
		})
	}
	a.device.Store(d)
	return nil
}

func (d *device) close() {
	if !d.closed {
		d.closed = true
		_ = d.Close()
		d.readers.Wait()
	}
}

// FleetChanged is part of gateway.Tunnels.
func (a *Adapter) FleetChanged() {
	select {
	case a.fleet <- struct{}{}:
	default:
	}
}

// maintain undoes what others do to the device and its routes, as a restart of the box's network does.
// It raises an alarm for what it cannot undo, and counts what the kernel has dropped.
func (a *Adapter) maintain() {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	defer func() { a.device.Load().close() }()
	r := &routing{routed: map[netip.Prefix]bool{}, reached: map[netip.Prefix]bool{}}
	var routesDue time.Time
	var routeFault, reported string
	for {
		select {
		case <-a.stopping:
			return
		case <-a.fleet:
			routesDue = time.Time{}
		case <-ticker.C:
		}
		repaired, deviceFault := a.mendDevice()
		if deviceFault == "" {
			_ = a.readAddresses() // a failure leaves the last list in force
		}
		if deviceFault == "" && (repaired || time.Now().After(routesDue)) {
			routeFault = a.route(r)
			routesDue = time.Now().Add(routesEvery * time.Duration(1+len(r.routed)/manyRoutes))
			a.countOverflows()
		}
		if fault := cmp.Or(deviceFault, routeFault); fault != reported && a.report(fault) {
			reported = fault
		}
	}
}

// mendDevice makes the device again if it has gone, and brings it up if it is down.
func (a *Adapter) mendDevice() (repaired bool, fault string) {
	d, name := a.device.Load(), a.config.Device
	state, err := tun.State{}, tun.ErrGone
	if !d.failed.Load() {
		state, err = d.State()
	}
	switch {
	case errors.Is(err, tun.ErrGone):
		d.close()
		if err = a.openDevice(); err != nil {
			return false, "the device " + name + " has gone, and cannot be made again: " + err.Error()
		}
		a.repaired("the device had gone")
		return true, ""
	case err != nil:
		return false, "the state of " + name + " cannot be read: " + err.Error()
	}
	if state.Dropped > d.dropped {
		a.deviceFull.Add(int(state.Dropped - d.dropped))
		d.dropped = state.Dropped
	}
	mtu, harmed := a.mtu(), !state.Up || state.MTU != d.mtu
	if !harmed && mtu == d.mtu {
		return false, ""
	}
	if err = d.Raise(mtu); err != nil {
		return false, name + " cannot be brought up: " + err.Error()
	}
	d.mtu = mtu
	if harmed {
		a.repaired("the device had been set down, or given another MTU")
	}
	return harmed, ""
}

// mtu is the largest packet toward an aircraft. IPv4 routers fragment a tunnel's packets where the
// path is narrow. IPv6 routers never do, and their ICMP may be filtered, so there the packets must fit.
func (a *Adapter) mtu() int {
	if a.overIPv6.Load() && a.config.MTU <= usualMTU {
		return min(a.config.MTU, narrowPath-ipv6Overhead)
	}
	return a.config.MTU
}

func (a *Adapter) repaired(what string) {
	a.repairs.Inc()
	a.config.Log.Warn("repaired the command links' routing", "device", a.config.Device, "found", what)
}

// report tells the core of a fault, or that there is none. It returns false if the loop has no room.
func (a *Adapter) report(fault string) bool {
	gw, name := a.config.Gateway, a.config.Device
	return a.config.Loop.Post(func() {
		gw.Clear(routingAlarm, name)
		if fault != "" {
			gw.Raise(gateway.Alarm{Kind: routingAlarm, Source: name, Severity: "critical", Text: fault})
		}
	})
}
