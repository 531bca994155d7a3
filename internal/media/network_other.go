//go:build !linux

package media

var newSystemNetwork = newPlainNetwork
