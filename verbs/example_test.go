package verbs_test

import (
	"fmt"
	"log"

	"github.com/weft-hpc/weft/verbs"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// One endpoint writes into another's memory and gives it notice.
func Example() {
	fabric, waiter := verbs.NewLoopback(verbs.Schedule{}), verbs.NewWaiter()
	defer waiter.Close()
	config := verbs.Config{Queues: 1, SendDepth: 4, Notices: 4, Waiter: waiter}
	sender, receiver := must(fabric.Open(config)), must(fabric.Open(config))
	defer sender.Close()
	defer receiver.Close()
	must(sender.Connect(0, receiver.Address(0)))
	must(receiver.Connect(0, sender.Address(0)))

	inbox := make([]byte, 5)
	region := must(receiver.Register(inbox, verbs.RemoteWrite))
	err := sender.Post([]verbs.Request{{
		Op: verbs.Notify, Immediate: 42, Inline: true, Local: []byte("hello"),
		Remote: region.Base, RemoteKey: region.RemoteKey,
	}})

	completions := make([]verbs.Completion, 4)
	n := receiver.Poll(completions)
	fmt.Println(err, n, completions[0].Immediate, string(inbox))
	// Output: <nil> 1 42 hello
}
