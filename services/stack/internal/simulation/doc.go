// Package simulation is a test. It runs the real rules of the stack, the broker and
// the V2X app on a simulated network and clock, with seeded faults, and checks each
// promise of docs/guarantees.md. The same seed always gives the same history.
//
// One edge has two stacks, two brokers and two V2X apps on NATS. Its neighbour has
// one of each, and a file. Only the sockets, NATS and the stores are models.
package simulation
