package main

import (
	"context"
	"io"
	"os"

	"github.com/tilecast/tilecast/internal/dissect"
)

func init() {
	commands = append(commands, command{"decode", groupTools, "Print captured or pasted packets as JSON.", &decodeCommand{}})
}

type decodeCommand struct {
	File   string `arg:"" help:"pcap, pcapng, lines of hex or one raw packet; - is standard input."`
	UPER   bool   `name:"uper" help:"The input is bare messages, not packets."`
	Verify bool   `help:"Check each signature."`
	PKI    string `name:"pki" placeholder:"DIR" help:"With --verify, trust the roots in this folder."`
}

func (c *decodeCommand) Run(ctx context.Context) error {
	return withInput(ctx, c.File, func(in io.Reader) error {
		return dissect.Decode(os.Stdout, in, dissect.Options{UPER: c.UPER, Verify: c.Verify, PKI: c.PKI})
	})
}

// withInput runs a filter on a file or standard input. A signal ends it, though
// a read of a terminal or pipe cannot be interrupted.
func withInput(ctx context.Context, name string, filter func(io.Reader) error) error {
	in := os.Stdin
	if name != "-" {
		var err error
		if in, err = os.Open(name); err != nil {
			return err
		}
		defer in.Close()
	}
	done := make(chan error, 1)
	go func() { done <- filter(in) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return nil
	}
}
