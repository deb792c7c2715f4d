// Command summary runs `go test` with its own arguments. It prints each
// package's result and the output of failed tests, and then the skipped tests
// with their reasons, which `go test` shows only among all the rest under -v.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
)

type event struct{ Action, Package, Test, Output string }

func main() {
	cmd := exec.Command("go", append([]string{"test", "-json"}, os.Args[1:]...)...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		err = summarize(os.Stdout, events)
	}
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		log.New(os.Stderr, "go test: ", 0).Fatal(err)
	}
}

func summarize(out io.Writer, events io.Reader) error {
	running := map[[2]string]string{} // each test's output so far
	var skipped []string
	for decoder := json.NewDecoder(events); ; {
		var e event
		if err := decoder.Decode(&e); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		test := [2]string{e.Package, e.Test}
		switch {
		case e.Output == "PASS\n", strings.HasPrefix(e.Output, "=== "), strings.HasPrefix(e.Output, "?  "):
		case e.Test == "":
			fmt.Fprint(out, e.Output)
		case e.Action == "output":
			running[test] += e.Output
		case e.Action == "skip":
			reason, _, _ := strings.Cut(running[test], "--- SKIP")
			skipped = append(skipped, fmt.Sprintf("  %s %s\n%s", e.Package, e.Test, reason))
			fallthrough
		case e.Action == "pass":
			delete(running, test)
		case e.Action == "fail":
			fmt.Fprint(out, running[test])
			delete(running, test)
		}
	}
	for test, output := range running { // A timeout or a crash ends a test without a verdict.
		fmt.Fprintf(out, "--- UNFINISHED: %s %s\n%s", test[0], test[1], output)
	}
	_, err := fmt.Fprintf(out, "\nSkipped tests: %d\n%s", len(skipped), strings.Join(skipped, ""))
	return err
}
