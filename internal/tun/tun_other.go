//go:build !linux

package tun

import (
	"errors"
	"os"
)

var errLinuxOnly = errors.New("a TUN device needs Linux, and CAP_NET_ADMIN")

// Check reports why no device could be opened.
func Check(string) error { return errLinuxOnly }

// Open makes a device and brings it up.
func Open(Config) (*Device, error) { return nil, errLinuxOnly }

// Forwards reports whether the namespace routes packets of that family.
func Forwards(string, bool) bool { return false }

// ForwardsFrom reports whether the IPv4 packets that come in by an interface are routed.
func ForwardsFrom(string, string) bool { return false }

// NewRouter returns an empty network namespace that forwards, with its path.
func NewRouter() (*os.File, string, error) { return nil, "", errLinuxOnly }
