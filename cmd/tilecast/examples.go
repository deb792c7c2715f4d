package main

import (
	"errors"
	"fmt"
	"io/fs"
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
	if err := os.CopyFS(c.Folder, examples.Files); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w, and is not overwritten: for a fresh copy, run `tilecast examples NEW_FOLDER`", err)
	} else if err != nil {
		return err
	}
	fmt.Println("The sample files are in", c.Folder)
	return nil
}
