//go:build platform && linux

package images

import (
	"debug/elf"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

func TestImages(t *testing.T) {
	getcap := testenv.Program(t, "getcap")
	built := Build(t, "amd64", "arm64")
	t.Run("compose", testCompose)
	for _, image := range built {
		service, _, _ := strings.Cut(filepath.Base(image.Name), ":")
		t.Run(service+"/"+image.Architecture, func(t *testing.T) {
			var size int64
			for _, layer := range image.Layers {
				info, err := os.Stat(layer)
				if err != nil {
					t.Fatal(err)
				}
				size += info.Size()
			}
			if t.Logf("%.1f MB compressed", float64(size)/1e6); size > 40e6 {
				t.Error("above 40 MB")
			}
			if c := image.Config; c.User != "65532:65532" || !slices.Equal(append(c.Entrypoint, c.Cmd...), []string{"/tilecast", service}) {
				t.Errorf("runs as %+v", c)
			}

			root := image.Unpack(t)
			var programs []string
			err := filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
				if err == nil && !info.IsDir() && info.Mode()&0o111 != 0 {
					programs = append(programs, strings.TrimPrefix(path, root))
				}
				return err
			})
			if err != nil || !slices.Equal(programs, []string{"/tilecast"}) {
				t.Fatalf("its programs are %q: %v", programs, err)
			}
			binary, err := elf.Open(root + "/tilecast")
			if err != nil {
				t.Fatal(err)
			}
			defer binary.Close()
			if want := map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}[image.Architecture]; binary.Machine != want {
				t.Errorf("the binary is for %v", binary.Machine)
			}
			if binary.Section(".interp") != nil {
				t.Error("the binary is not static")
			}
			_, got, _ := strings.Cut(strings.TrimSpace(Run(t, getcap, root+"/tilecast")), " ")
			if want := map[string]string{"stack": "cap_net_admin,cap_net_raw=p"}[service]; got != want {
				t.Errorf("file capabilities %q, want %q", got, want)
			}
		})
	}
}
