// Package verbs is a small interface to reliable-connected queue pairs, with
// four providers. Most programs want package collective, which is built on it.
//
//   - [OpenDevice] uses an InfiniBand or RoCE port through libibverbs, which it
//     loads at run time.
//   - [OpenShared] uses shared memory between the processes of one host.
//   - [OpenTCP] uses a TCP connection for each queue, between hosts without RDMA.
//   - [Loopback] runs in one process. It is stricter than any adapter, and on a
//     seed it delays, interleaves and fails requests.
//
// # Life of an endpoint
//
// Open an [Endpoint] with as many queues as it has peers. Swap each queue's
// [Address] with its peer by other means, and connect both ends before either
// posts. Then post batches of [Request] and poll for each [Completion]; sleep
// on a [Waiter] when there is nothing to do.
//
// # What the caller counts
//
// A posted request holds one of its queue's [Config.SendDepth] slots until its
// own completion, or that of a later request on the queue, has been polled.
// At most [Config.Notices] notices may be on their way to one queue, or waiting
// there to be polled. A request's local memory belongs to the provider until
// its slot is free, unless the request is inline.
//
// # Loans
//
// A caller that copies data onward as soon as it arrives can set [Config.Loans].
// A provider may then hand it over in a buffer of its own, [Completion.Lent],
// which between cores is faster than putting it in place. With a [Placer], a provider
// may instead ask where the data is to end up, and put it there.
//
// # Failure
//
// A request that fails breaks its queue, which reports one completion with an
// error, signalled or not, and drops all later requests. A peer's death shows
// only to one who posts: probe with an empty, signalled write.
//
// An endpoint is for one goroutine at a time.
package verbs
