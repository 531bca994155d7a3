// Package tun makes TUN devices, in this network namespace or another.
package tun

import (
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

// system is what only Linux has.
type system interface {
	// Route adds one to the device, or takes it away.
	Route(network netip.Prefix, wanted bool) error
	// Addresses lists those of every interface in the namespace, with their prefix lengths.
	Addresses() ([]netip.Prefix, error)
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
