//go:build platform && linux

package kube

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/tilecast/tilecast/test/platform/images"
	"github.com/tilecast/tilecast/test/testenv"
)

// archive is a docker-archive in the making. Unlike buildah's, it holds a layer
// once for all images that share it, which spares the guests most of the reading.
type archive struct {
	t        *testing.T
	dir      string
	manifest []object
}

func (a *archive) blob(content string) string {
	name := fmt.Sprintf("%x", sha256.Sum256([]byte(content)))
	write(a.t, filepath.Join(a.dir, name), content)
	return name
}

// add takes layers as the contents of tar files.
func (a *archive) add(name string, config any, layers ...string) {
	var files, digests []string
	for _, layer := range layers {
		file := a.blob(layer)
		files, digests = append(files, file), append(digests, "sha256:"+file)
	}
	text, _ := json.Marshal(object{"os": "linux", "architecture": "amd64", "config": config, "rootfs": object{"type": "layers", "diff_ids": digests}})
	a.manifest = append(a.manifest, object{"RepoTags": []string{name}, "Config": a.blob(string(text)), "Layers": files})
}

func (a *archive) addBuilt(built []images.Image) {
	for _, image := range built {
		var layers []string
		for _, layer := range image.Layers {
			layers = append(layers, run(a.t, "zcat", layer))
		}
		a.add(image.Name, image.Config, layers...)
	}
}

// addProgram makes an image of one static program.
func (a *archive) addProgram(name, path string, args ...string) {
	dir, file := filepath.Split(path)
	a.add(name, object{"Entrypoint": append([]string{"/" + file}, args...)}, run(a.t, "tar", "--mtime=@0", "-chC", dir, file))
}

// load gives every node the images that fill adds.
func (g *guests) load(t *testing.T, fill func(*archive)) {
	a := &archive{t: t, dir: t.TempDir()}
	fill(a)
	manifest, _ := json.Marshal(a.manifest)
	write(t, a.dir+"/manifest.json", string(manifest))
	run(t, "tar", "-cf", g.Share+"/images.tar", "-C", a.dir, ".")
	g.onNodes(t, "the nodes have the images", "ctr -n k8s.io images import /host/images.tar")
}

// loadCurrent loads this checkout's images, and stand-ins for those that would be pulled.
func (g *guests) loadCurrent(t *testing.T) {
	g.load(t, func(a *archive) {
		a.addBuilt(images.Build(t, "amd64"))
		a.addProgram(buildNATS(t))
		a.addProgram("localhost/pause:test", testenv.Program(t, "busybox"), "sleep", "1000000")
	})
}

// loadReleased loads a commit's images with the tag "released", and returns its chart.
func (g *guests) loadReleased(t *testing.T, commit string) string {
	cache, err := os.UserCacheDir() // at a fixed path, Go compiles it once
	must(t, err)
	source := filepath.Join(cache, "tilecast", "source-"+commit)
	must(t, os.MkdirAll(source, 0o755))
	run(t, "git", "-C", testenv.Root(t), "archive", "--output", source+".tar", commit)
	run(t, "tar", "-xf", source+".tar", "-C", source)
	g.load(t, func(a *archive) { a.addBuilt(images.BuildFrom(t, source, "released", "amd64")) })
	return filepath.Join(source, "charts", "tilecast")
}
