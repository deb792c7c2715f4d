// Command mutate takes each guard out of a package in turn, and lists those
// that no test misses.
//
//	go run ./internal/lab/mutate [-files REGEXP] [-run REGEXP] PACKAGE [PACKAGE OF TESTS…]
//
// The tests are compiled once, through an overlay in which a variable of the
// environment switches one guard off. So a mutant costs one run of the tests,
// and the source is never changed. A line whose guards cannot change a result
// says why in a comment that begins with "mutate:skip".
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

func main() {
	files := flag.String("files", "", "change only the files whose names match")
	tests := flag.String("run", "", "run only the tests that match")
	flag.Parse()
	if err := run(os.Stdout, *files, *tests, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, files, tests string, packages []string) error {
	wanted, err := regexp.Compile(files)
	if err != nil {
		return fmt.Errorf("-files: %w", err)
	}
	if len(packages) == 0 {
		return errors.New("name a package, such as ./services/broker/internal/geocast")
	}
	work, err := os.MkdirTemp("", "mutate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	mutants, err := writeOverlay(work, packages[0], wanted)
	if err != nil {
		return err
	}
	var suites []suite
	for i, name := range packages {
		s, err := compile(work, name, filepath.Join(work, strconv.Itoa(i)+".test"), tests)
		if err != nil {
			return err
		}
		suites = append(suites, s)
	}
	survivors := 0
	for i, m := range mutants {
		if survives(suites, i+1) {
			survivors++
			fmt.Fprintln(out, m)
		}
	}
	fmt.Fprintf(out, "%d of %d mutants fail a test\n", len(mutants)-survivors, len(mutants))
	if survivors > 0 {
		return fmt.Errorf("%d mutants pass every test", survivors)
	}
	return nil
}

type listing struct {
	Dir, Name string
	GoFiles   []string
}

func list(name string) (l listing, err error) {
	cmd := exec.Command("go", "list", "-json=Dir,Name,GoFiles", name)
	cmd.Stderr = os.Stderr
	text, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(text, &l)
	}
	if err != nil {
		return l, fmt.Errorf("%s must be one package: %w", name, err)
	}
	return l, nil
}

// writeOverlay writes the package's files with a switch at each guard, and overlay.json.
func writeOverlay(work, name string, wanted *regexp.Regexp) ([]mutant, error) {
	p, err := list(name)
	if err != nil {
		return nil, err
	}
	var mutants []mutant
	sources := map[string][]byte{"mutant_switch.go": fmt.Appendf(nil, switchSource, p.Name)}
	for _, file := range p.GoFiles {
		if !wanted.MatchString(file) {
			continue
		}
		source, err := os.ReadFile(filepath.Join(p.Dir, file))
		if err != nil {
			return nil, err
		}
		if sources[file], mutants, err = instrument(file, source, mutants); err != nil {
			return nil, err
		}
	}
	if len(mutants) == 0 {
		return nil, fmt.Errorf("%s has no guard in a file that matches -files", name)
	}
	replace := map[string]string{}
	for file, source := range sources {
		replace[filepath.Join(p.Dir, file)] = filepath.Join(work, file)
		if err := os.WriteFile(filepath.Join(work, file), source, 0o600); err != nil {
			return nil, err
		}
	}
	overlay, _ := json.Marshal(map[string]any{"Replace": replace})
	return mutants, os.WriteFile(filepath.Join(work, "overlay.json"), overlay, 0o600)
}

// suite is one package's compiled tests.
type suite struct {
	binary, dir, tests string
	// limit ends a mutant that hangs, which counts as a failed test.
	limit time.Duration
}

func compile(work, name, binary, tests string) (suite, error) {
	p, err := list(name)
	if err != nil {
		return suite{}, err
	}
	build := exec.Command("go", "test", "-c", "-vet=off", "-overlay", filepath.Join(work, "overlay.json"), "-o", binary, name)
	if text, err := build.CombinedOutput(); err != nil {
		return suite{}, fmt.Errorf("compiling %s: %w\n%s", name, err, text)
	}
	s, start := suite{binary, p.Dir, tests, 10 * time.Minute}, time.Now()
	if text, err := s.run(0); err != nil {
		return s, fmt.Errorf("the tests of %s fail with every guard in place: %w\n%s", name, err, text)
	}
	s.limit = 10*time.Since(start) + 10*time.Second
	return s, nil
}

func (s suite) run(mutant int) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), s.limit)
	defer cancel()
	cmd := exec.CommandContext(ctx, s.binary, "-test.failfast", "-test.short", "-test.run", s.tests)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), "MUTANT="+strconv.Itoa(mutant))
	return cmd.CombinedOutput()
}

func survives(suites []suite, mutant int) bool {
	for _, s := range suites {
		if _, err := s.run(mutant); err != nil {
			return false
		}
	}
	return true
}
