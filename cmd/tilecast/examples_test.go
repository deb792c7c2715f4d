package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestExamplesKeepAnEditedFileAndSayWhatToDo(t *testing.T) {
	command := examplesCommand{Folder: t.TempDir()}
	edited := filepath.Join(command.Folder, "town.osm")
	if err := os.WriteFile(edited, []byte("mine"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := command.Run(); err == nil || !strings.Contains(err.Error(), "town.osm") || !strings.Contains(err.Error(), "tilecast examples NEW_FOLDER") {
		t.Errorf("got %v", err)
	}
	if text, _ := os.ReadFile(edited); string(text) != "mine" {
		t.Errorf("the file now holds %q", text)
	}
}
