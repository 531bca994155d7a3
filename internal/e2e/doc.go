// Package e2e tests the whole gateway through real sockets on loopback: with
// the simulators, with peers that write literal octets, and with outside tools.
package e2e
