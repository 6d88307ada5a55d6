package election

import (
	"testing"

	"github.com/goftmp/go-ftmp/internal/phase/phasetest"
)

func TestDiagramIsCurrent(t *testing.T) {
	phasetest.Documented(t, "connection/internal/election", phases.Mermaid())
}
