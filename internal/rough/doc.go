// Package rough holds a seeded simulation of the gateway in a rough world.
//
// The real core, adapters and packet path run on a network in memory, under the
// fake clock of testing/synctest. A seed chooses what users do and what goes
// wrong: see mishaps_test.go. The rules in rules_test.go are checked at every
// packet, and those in recovery_test.go once the mishaps have stopped.
//
// The peers are state machines on the test's one goroutine. After each thing
// that they do, the world waits until the gateway has nothing left to do, so
// a seed always gives the same run. To see one again, with its whole ladder:
//
//	go test ./internal/rough -run RoughWorld -seed 17 -ladder
//
// A new feature joins by giving its peers an act in acts_test.go, and by adding
// its mishaps and its rules to the lists in those files.
package rough
