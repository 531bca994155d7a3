// Package tun makes TUN devices, in this network namespace or another.
package tun

import (
	"errors"
	"net/netip"
	"os"
)

// Config describes a device.
type Config struct {
	Name string
	// Namespace is the path of a network namespace, or empty for the process's own.
	Namespace   string
	MTU, Queues int
}

// A Device goes, with its routes, when it is closed or its process ends.
type Device struct {
	// Queues each read and write one IP packet at a time.
	Queues []*os.File
	system
}

// ErrGone says that somebody has deleted the device, or moved it to another namespace.
var ErrGone = errors.New("the device has gone")

// State is how a device is now.
type State struct {
	Up  bool
	MTU int
	// Dropped counts the packets that were routed to it and found its queue full.
	Dropped uint64
}

// A Route is one to this device, or to another.
type Route struct {
	Network netip.Prefix
	Ours    bool
	Metric  int
}

// system is what only Linux has.
type system interface {
	// Route adds one to the device, or takes it away.
	Route(network netip.Prefix, wanted bool) error
	// Addresses lists those of every interface in the namespace, with their prefix lengths.
	Addresses() ([]netip.Prefix, error)
	// Routes lists those of the namespace's main table.
	Routes() ([]Route, error)
	// Reaches reports whether the namespace has a route to an address.
	Reaches(netip.Addr) bool
	// Toward names the interface by which an address is reached. It returns "" if there is none, or the address is local.
	Toward(netip.Addr) string
	// State returns ErrGone if the device has been deleted.
	State() (State, error)
	// Raise gives the device its MTU and brings it up.
	Raise(mtu int) error
	release()
}

// Close removes the device.
func (d *Device) Close() error {
	for _, queue := range d.Queues {
		_ = queue.Close()
	}
	d.release()
	return nil
}
