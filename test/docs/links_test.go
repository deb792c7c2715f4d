// Package docs_test checks the links of the project's Markdown files.
// test/platform/docs runs their commands.
package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

var (
	codeBlock  = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan   = regexp.MustCompile("`[^`\n]*`")
	link       = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInSlug  = regexp.MustCompile(`[^\pL\d _-]`)
	samplePath = regexp.MustCompile(`(?:^|[\s=\x60(])((?:charts/tilecast/)?examples/[\w/.-]*\w)`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Error(err)
	}
	return string(text)
}

func pages(t *testing.T) (paths []string) {
	t.Chdir(testenv.Root(t))
	for _, pattern := range []string{"*.md", "docs/*.md", "examples/*.md"} {
		found, _ := filepath.Glob(pattern)
		paths = append(paths, found...)
	}
	return paths
}

func anchors(text string) (slugs []string) {
	for _, m := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(text, ""), -1) {
		slugs = append(slugs, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return slugs
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		prose := codeSpan.ReplaceAllString(codeBlock.ReplaceAllString(read(t, page), ""), "")
		for _, m := range link.FindAllStringSubmatch(prose, -1) {
			if strings.Contains(m[1], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(m[1], "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %s: there is no such file", page, m[1])
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s: %s: there is no such heading", page, m[1])
			}
		}
	}
}

func TestSampleFilesExist(t *testing.T) {
	for _, page := range pages(t) {
		for _, m := range samplePath.FindAllStringSubmatch(read(t, page), -1) {
			_, inRoot := os.Stat(m[1])
			if _, inChart := os.Stat("charts/tilecast/" + m[1]); inRoot != nil && inChart != nil {
				t.Errorf("%s: %v", page, inRoot)
			}
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	for _, page := range pages(t) {
		if dir, name := filepath.Split(page); dir == "docs/" && name != "README.md" && !strings.Contains(read(t, "docs/README.md"), "]("+name) {
			t.Errorf("docs/README.md does not list %s", name)
		}
	}
}
