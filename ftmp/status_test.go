package ftmp_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/ftmp"
)

func TestTheStatusOfVersion1KeepsEveryField(t *testing.T) {
	stored, err := os.ReadFile("testdata/version1.status.json")
	if err != nil {
		t.Fatal(err)
	}
	var status ftmp.NodeStatus
	if err := json.Unmarshal(stored, &status); err != nil {
		t.Fatal(err)
	}
	written, err := json.MarshalIndent(status, "", " ")
	for line := range strings.Lines(string(stored)) {
		if err != nil || !strings.Contains(string(written), strings.TrimRight(line, ",\r\n")) {
			t.Errorf("%s is lost (%v)", line, err)
		}
	}
}
