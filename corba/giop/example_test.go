package giop_test

import (
	"bytes"
	"fmt"

	"github.com/goftmp/go-ftmp/corba/giop"
)

func Example() {
	request := giop.Message{Version: giop.Version12, Type: giop.Request, RequestID: 7, Target: giop.Target{Key: []byte("NameService")}, Operation: "list"}
	m, _, err := giop.NewReader(bytes.NewReader(request.Bytes()), 1<<20).Next()
	fmt.Println(m.RequestID, string(m.Target.ObjectKey()), m.Operation, err)
	// Output: 7 NameService list <nil>
}
