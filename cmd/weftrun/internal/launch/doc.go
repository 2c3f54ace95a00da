// Package launch is weftrun: it starts the ranks of a job and sees them end.
//
// The process that the user starts runs no rank itself. It starts one agent
// per host, which is weftrun again: a child on this host, and over ssh on the
// others. Everything between the two travels over the agent's standard input
// and output, so nothing listens on any socket. An agent starts its host's
// ranks, answers their PMI-1 requests and collects their output. When its input
// ends, however that came about, it kills all that it started.
package launch
