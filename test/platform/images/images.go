//go:build platform && linux

// Package images builds the images for tests, and reads them as a registry would serve them.
package images

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

// Services are the images' names.
var Services = []string{"geoservice", "v2xapp", "broker", "stack"}

// Image is one service's image for one architecture.
type Image struct {
	Name, Architecture string
	Config             struct {
		User                 string
		Env, Entrypoint, Cmd []string
	}
	// Layers are the paths of the compressed layers.
	Layers []string
}

// Build runs `make images` into a store that lasts as long as the test, and
// that buildah and podman then use.
func Build(t *testing.T, architectures ...string) []Image {
	t.Helper()
	return BuildFrom(t, testenv.Root(t), "", architectures...)
}

// BuildFrom is Build for any checkout, with a tag unless that is empty.
func BuildFrom(t *testing.T, checkout, tag string, architectures ...string) []Image {
	t.Helper()
	testenv.Privileged(t)
	testenv.Program(t, "buildah")
	dir := t.TempDir()
	store := fmt.Sprintf("[storage]\ndriver = 'vfs'\ngraphroot = '%s/graph'\nrunroot = '%[1]s/run'\n", dir)
	if err := os.WriteFile(filepath.Join(dir, "storage.conf"), []byte(store), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("CONTAINERS_STORAGE_CONF", filepath.Join(dir, "storage.conf"))
	// In bin/test, Go links the binary again only when it has changed. The map's libraries are not fetched.
	args := []string{"--silent", "--no-print-directory", "-C", checkout, "--old-file=page", "images",
		"ENGINE=buildah", "DIST=bin/test/dist", "VERSION=test", "ARCHES=" + strings.Join(architectures, " ")}
	if tag != "" {
		args = append(args, "TAG="+tag)
	}
	names := Run(t, "make", args...)

	var all []Image
	for i, name := range strings.Fields(names) {
		layout := filepath.Join(dir, fmt.Sprint("layout", i))
		Run(t, "buildah", "manifest", "push", "--quiet", "--all", name, "oci:"+layout)
		blob := func(d descriptor) string {
			return filepath.Join(layout, "blobs", strings.Replace(d.Digest, ":", "/", 1))
		}
		list := read[manifest](t, blob(read[manifest](t, filepath.Join(layout, "index.json")).Manifests[0]))
		for _, entry := range list.Manifests {
			m := read[manifest](t, blob(entry))
			image := read[Image](t, blob(m.Config))
			if image.Name = name; image.Architecture != entry.Platform.Architecture {
				t.Fatalf("%s is listed for %s, but built for %s", name, entry.Platform.Architecture, image.Architecture)
			}
			for _, layer := range m.Layers {
				image.Layers = append(image.Layers, blob(layer))
			}
			all = append(all, image)
		}
	}
	if len(all) != len(Services)*len(architectures) {
		t.Fatalf("got %d images of %q", len(all), names)
	}
	return all
}

type descriptor struct {
	Digest   string
	Platform struct{ Architecture string }
}

type manifest struct {
	Manifests, Layers []descriptor
	Config            descriptor
}

func read[T any](t *testing.T, path string) (value T) {
	t.Helper()
	raw, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(raw, &value)
	}
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// Unpack returns a folder with the image's files, their owners and capabilities.
func (i Image) Unpack(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	for _, layer := range i.Layers {
		Run(t, "tar", "--xattrs", "--xattrs-include=*", "--numeric-owner", "-C", root, "-xzf", layer)
	}
	if err := os.Chmod(root, 0o755); err != nil {
		t.Fatal(err)
	}
	return root
}

// Run returns a program's standard output, and fails the test if the program does.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, stdout, &stderr)
	}
	return string(stdout)
}
