// Package link moves a block of bytes from one rank to another, over any
// [verbs.Endpoint]: frames, credits, the copied and the direct path, waiting,
// liveness and shutdown. It knows no algorithm.
//
// An [Engine] has a [Transport] for each way of reaching peers, and a transport
// has a [Link] to each of them. An [Operation] sends and receives blocks on links
// as its [Handler] says. Blocks that one operation sends on one link meet, in
// order, the receives of the peer's operation of the same number in the same
// [Channel].
//
// Whoever holds the engine's lock drives it, and all methods need that lock.
// docs/architecture.md draws the frames of a block and the states of a link.
package link
