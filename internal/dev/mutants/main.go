// Mutants shows that the simulator finds real bugs. It puts each bug of a list
// into a copy of one source file, builds the ftmp command with that copy in
// place of the original, and reports how many random seeds it took to fail.
//
// Run it from the module's root. It exits with 1 if a bug survives.
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

func main() {
	runs := flag.Int("runs", 5000, "seeds to try before a bug is said to survive")
	seed := flag.Int("seed", 1, "the first seed")
	only := flag.String("only", "", "try only the bugs whose names hold this text")
	flag.Parse()
	log.SetFlags(0)

	survivors := 0
	fmt.Println("| Bug | Seeds | Caught as |\n|---|---:|---|")
	for _, b := range bugs {
		if !strings.Contains(b.name, *only) {
			continue
		}
		took, verdict, err := b.hunt(*seed, *runs)
		if err != nil {
			log.Fatalf("%s: %v", b.name, err)
		}
		if took == 0 {
			took, verdict = *runs, "SURVIVED"
			survivors++
		}
		fmt.Printf("| %s | %d | %s |\n", b.name, took, verdict)
	}
	if survivors > 0 {
		log.Fatalf("%d bugs survived, so the simulator is too gentle", survivors)
	}
}

// bug replaces some text, which must occur exactly once, in a file.
type bug struct {
	name, file, right, wrong string
}

func (b bug) patch(root string) ([]byte, error) {
	source, err := os.ReadFile(filepath.Join(root, b.file))
	if err != nil {
		return nil, err
	}
	if n := strings.Count(string(source), b.right); n != 1 {
		return nil, fmt.Errorf("%s has %q %d times, not once", b.file, b.right, n)
	}
	return []byte(strings.Replace(string(source), b.right, b.wrong, 1)), nil
}

var (
	failedSeed = regexp.MustCompile(`(?m)^seed (\d+): (.*)`)
	property   = regexp.MustCompile(`property \d \(.*?\)`)
)

// A bug is sought under the settings that run its code.
const plain = "transport multicast order lamport clocks logical"

var settingsFor = map[string]string{"romp/sequencer.go": "order sequencer", "romp/report.go": "transport tree"}

// hunt returns how many seeds it took to find the bug, or zero if none did.
func (b bug) hunt(seed, runs int) (took int, verdict string, err error) {
	dir, err := os.MkdirTemp("", "mutant")
	if err != nil {
		return 0, "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	command, err := b.build(dir)
	if err != nil {
		return 0, "", err
	}
	output, err := exec.Command(command, "sim", "--no-shrink", "--set", cmp.Or(settingsFor[b.file], plain), "--seed", strconv.Itoa(seed), "--runs", strconv.Itoa(runs)).Output()
	match := failedSeed.FindStringSubmatch(string(output))
	if match == nil {
		return 0, "", err
	}
	failed, err := strconv.Atoi(match[1])
	if verdict = property.FindString(match[2]); verdict == "" {
		verdict = "the simulator's own checks"
	}
	return failed - seed + 1, verdict, err
}

func (b bug) build(dir string) (command string, err error) {
	patched, err := b.patch(".")
	if err != nil {
		return "", err
	}
	copyPath, overlayPath, command := filepath.Join(dir, "copy.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "ftmp.exe")
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{b.file: copyPath}})
	if err = errors.Join(err, os.WriteFile(copyPath, patched, 0o600), os.WriteFile(overlayPath, overlay, 0o600)); err != nil {
		return "", err
	}
	if output, err := exec.Command("go", "build", "-overlay", overlayPath, "-o", command, "./cmd/ftmp").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return command, nil
}
