// Bench compares the processor time that the built daemon, rtpengine, Kamailio
// and a bare relay need for the same load, in turn, on loopback. `make bench` runs it.
package main
