package relay

import (
	"math/bits"
	"testing"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/wire"
)

func TestEveryMemberIsReachedOnceWhoeverIsSilent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tree := Tree{rapid.IntRange(1, wire.MaxMembers).Draw(t, "members"), rapid.IntRange(1, 8).Draw(t, "fan-out")}
		root := rapid.IntRange(0, tree.Members-1).Draw(t, "root")
		silent := wire.Set(rapid.Uint64().Draw(t, "silent")) &^ wire.Only(root)
		reached := wire.Only(root)
		for rank := range tree.Members {
			own := tree.Children(root, rank, 0)
			for child := range own.Ranks() {
				if tree.Parent(root, child) != wire.Only(rank) || own.Len() > tree.FanOut || !tree.Subtree(root, rank).Covers(tree.Subtree(root, child)) {
					t.Fatalf("%d has the children %b", rank, own)
				}
			}
			if children := tree.Children(root, rank, silent); !silent.Has(rank) {
				if reached&children != 0 {
					t.Fatalf("%b are reached twice", reached&children)
				}
				reached |= children
			}
		}
		if reached != wire.Everyone(tree.Members) || tree.FanOut > 1 && tree.Depth() > bits.Len(uint(tree.Members)) {
			t.Fatalf("%b are reached, in %d steps", reached, tree.Depth())
		}
	})
}

func TestSixteenMembersMakeThePapersTree(t *testing.T) {
	tree := Tree{16, 4}
	if got := tree.Children(0, 0, 0); got != 1<<8|1<<4|1<<2|1<<1 || tree.Subtree(0, 12) != 0xf000 {
		t.Errorf("the root has the children %b", got)
	}
}
