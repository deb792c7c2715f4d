package main

import (
	"context"
	"io"
	"os"

	"github.com/tilecast/tilecast/internal/dissect"
)

func init() {
	commands = append(commands, command{"encode", groupTools, "Turn ETSI messages from JER into UPER.", &encodeCommand{}})
}

type encodeCommand struct {
	File string `arg:"" help:"Messages in JER, or the lines of decode; - is standard input."`
}

func (c *encodeCommand) Run(ctx context.Context) error {
	return withInput(ctx, c.File, func(in io.Reader) error { return dissect.Encode(os.Stdout, in) })
}
