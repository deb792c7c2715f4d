package main

import (
	"fmt"
	"os"

	"github.com/tilecast/tilecast/examples"
)

func init() {
	commands = append(commands, command{"examples", groupTools, "Write the manual's sample files and example clients to a folder.", &examplesCommand{}})
}

type examplesCommand struct {
	Folder string `arg:"" default:"examples" help:"Where to write them. No file is overwritten."`
}

func (c *examplesCommand) Run() error {
	if err := os.CopyFS(c.Folder, examples.Files); err != nil {
		return err
	}
	fmt.Println("The sample files are in", c.Folder)
	return nil
}
