// Package mmsg moves batches of datagrams with recvmmsg and sendmmsg, on Linux.
// The batch calls of golang.org/x/net allocate an address for each packet and
// need a goroutine for each socket.
package mmsg
