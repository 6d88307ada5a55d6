package sim

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// value is one field of a scenario, as text.
type value interface {
	set(text string) error
	// String is empty for a field that need not be written.
	String() string
}

const maxDuration = 24 * time.Hour

type durationValue struct{ p *time.Duration }

func (v durationValue) set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > maxDuration {
		return errors.New("is not a duration from 0 to 24h, such as 250ms")
	}
	*v.p = d
	return nil
}

func (v durationValue) String() string {
	if *v.p == 0 {
		return ""
	}
	return formatDuration(*v.p)
}

func formatDuration(d time.Duration) string { return strings.Replace(d.String(), "µ", "u", 1) }

type numberValue struct {
	p           *int
	least, most int
}

func (v numberValue) set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < v.least || n > v.most {
		return fmt.Errorf("is not a whole number from %d to %d", v.least, v.most)
	}
	*v.p = n
	return nil
}

func (v numberValue) String() string {
	if *v.p == 0 {
		return ""
	}
	return strconv.Itoa(*v.p)
}

type seedValue struct{ p *uint64 }

func (v seedValue) set(text string) (err error) {
	if *v.p, err = strconv.ParseUint(text, 10, 64); err != nil {
		return errors.New("is not a whole number")
	}
	return nil
}

func (v seedValue) String() string { return strconv.FormatUint(*v.p, 10) }

type rateValue struct {
	p           *int
	least, most int
}

func (v rateValue) set(text string) error {
	number, marked := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	rate := math.Round(percent * 100)
	if inRange := rate >= float64(v.least) && rate <= float64(v.most); !marked || err != nil || !inRange {
		return fmt.Errorf("is not a percentage from %v%% to %v%%", float64(v.least)/100, v.most/100)
	}
	*v.p = int(rate)
	return nil
}

func (v rateValue) String() string { return strconv.FormatFloat(float64(*v.p)/100, 'f', -1, 64) + "%" }

type idsValue struct{ p *ids }

func (v idsValue) set(text string) error {
	for part := range strings.SplitSeq(text, ",") {
		first, last, isRange := strings.Cut(part, "-")
		if !isRange {
			last = first
		}
		var low, high int
		if (numberValue{&low, 1, wire.MaxMembers}).set(first) != nil || (numberValue{&high, low, wire.MaxMembers}).set(last) != nil {
			return fmt.Errorf("is not a list of processors from 1 to %d, such as 1,3-5", wire.MaxMembers)
		}
		*v.p |= wire.Everyone(high) &^ wire.Everyone(low-1)
	}
	return nil
}

func (v idsValue) String() string {
	var parts []string
	for i := range v.p.Ranks() {
		parts = append(parts, strconv.Itoa(i+1))
	}
	return strings.Join(parts, ",")
}

type choiceValue[T ~string] struct {
	p       *T
	choices []T
}

func (v choiceValue[T]) set(text string) error {
	if !slices.Contains(v.choices, T(text)) {
		return fmt.Errorf("is not one of %v", v.choices)
	}
	*v.p = T(text)
	return nil
}

func (v choiceValue[T]) String() string { return string(*v.p) }

type switchValue struct {
	p       *bool
	off, on string
}

func (v switchValue) set(text string) error {
	if text != v.off && text != v.on {
		return fmt.Errorf("is neither %s nor %s", v.off, v.on)
	}
	*v.p = text == v.on
	return nil
}

func (v switchValue) String() string {
	if *v.p {
		return v.on
	}
	return ""
}

type nameValue struct{ p *string }

var namePattern = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,31}$`)

func (v nameValue) set(text string) error {
	if !namePattern.MatchString(text) {
		return errors.New("is not a name: a letter, then up to 31 letters, digits, - or _")
	}
	*v.p = text
	return nil
}

func (v nameValue) String() string { return *v.p }
