// Package vip holds virtual addresses for as long as this process keeps
// renewing them. Each is given to the kernel with a lifetime, so a daemon that
// is killed or frozen loses them within two seconds with no help from anybody.
package vip

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	renewEvery = 200 * time.Millisecond
	// announceFor outlasts the address on a box that was killed, whose kernel
	// may win an ARP exchange until then.
	announceFor = 3 * time.Second
)

// An Address is a virtual address on an interface.
type Address struct {
	Prefix    netip.Prefix
	Interface string
}

// A Set is a box's virtual addresses. It is safe for concurrent use.
type Set struct {
	addresses []Address
	kernel    *kernel
	fault     atomic.Pointer[error]

	mu                 sync.Mutex
	gate               func() bool // nil unless they are wanted
	present            bool
	renewed, announced time.Time
}

// Open checks that the addresses can be managed, and removes any that a killed daemon left.
func Open(addresses []Address) (*Set, error) {
	s := &Set{addresses: addresses}
	if len(addresses) == 0 {
		return s, nil
	}
	var err error
	if s.kernel, err = openKernel(); err != nil {
		return nil, err
	}
	for _, a := range addresses {
		if err = s.kernel.remove(a); err != nil {
			s.kernel.close()
			return nil, fmt.Errorf("%s on %s: %w", a.Prefix, a.Interface, err)
		}
	}
	s.Tend()
	return s, nil
}

// Fault says what is wrong with a service link, or is nil.
func (s *Set) Fault() error {
	if err := s.fault.Load(); err != nil {
		return *err
	}
	return nil
}

// Hold adds the addresses, and keeps them while gate reports true.
func (s *Set) Hold(gate func() bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gate = gate
	return s.renew()
}

// Announce tells the neighbours that the addresses are here. Tend repeats it for a while.
func (s *Set) Announce() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.announced = time.Now()
	s.announce()
}

// Drop removes the addresses.
func (s *Set) Drop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gate, s.announced = nil, time.Time{}
	s.remove()
}

// Tend must be called every 50 ms or so.
func (s *Set) Tend() {
	s.mu.Lock()
	defer s.mu.Unlock()
	var fault error
	for _, a := range s.addresses {
		fault = errors.Join(fault, s.kernel.checkLink(a.Interface))
	}
	returned := !s.present || s.Fault() != nil && fault == nil
	switch {
	case s.gate == nil || !s.gate():
		s.remove()
	case returned || time.Since(s.renewed) > renewEvery:
		if fault = errors.Join(fault, s.renew()); returned && !s.announced.IsZero() {
			s.announced = time.Now()
		}
	}
	if s.fault.Store(&fault); time.Since(s.announced) < announceFor {
		s.announce()
	}
}

func (s *Set) renew() (err error) {
	s.present, s.renewed = true, time.Now()
	for _, a := range s.addresses {
		if failure := s.kernel.add(a); failure != nil {
			err = fmt.Errorf("cannot add %s to %s: %w", a.Prefix, a.Interface, failure)
		}
	}
	return err
}

func (s *Set) remove() {
	for _, a := range s.addresses {
		if s.present {
			_ = s.kernel.remove(a) // it expires anyway
		}
	}
	s.present = false
}

func (s *Set) announce() {
	for _, a := range s.addresses {
		if s.gate != nil && s.gate() {
			_ = s.kernel.announce(a) // a link that is down is found by Tend
		}
	}
}

// Close removes the addresses for good.
func (s *Set) Close() {
	if s.Drop(); s.kernel != nil {
		s.kernel.close()
	}
}
