//go:build !race

package verbs

func noteSend()    {}
func noteReceive() {}
