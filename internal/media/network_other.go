//go:build !linux

package media

func newSystemNetwork() (network, error) { return newPlainNetwork() }
