package apps

import (
	"context"
	"embed"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tilecast/tilecast/internal/lab/traci"
	"github.com/tilecast/tilecast/pkg/geo"
)

//go:embed scenarios
var scenarios embed.FS

// origin is where the scenarios' point 0,0 lies. Their roads are made up.
var origin = geo.Position{Latitude: 44.5, Longitude: 11.3}

// Vehicles neither jump out of a jam nor vanish, so every second counts.
const sumoConfiguration = `<configuration>
  <net-file value="net.xml"/>
  <time-to-teleport value="-1"/>
  <no-warnings value="true"/>
</configuration>
`

// scenario is a temporary folder with a network that SUMO can run.
type scenario struct{ dir string }

// buildScenario runs netconvert, so that the network suits the SUMO at hand.
func buildScenario(ctx context.Context, name string) (s scenario, err error) {
	if s.dir, err = os.MkdirTemp("", "tilecast-"+name+"-"); err != nil {
		return s, err
	}
	defer func() {
		if err != nil {
			s.remove()
		}
	}()
	files, err := fs.Sub(scenarios, "scenarios/"+name)
	if err != nil {
		return s, err
	}
	if err := os.CopyFS(s.dir, files); err != nil {
		return s, err
	}
	if _, err := s.write("run.sumocfg", sumoConfiguration); err != nil {
		return s, err
	}
	return s, traci.Netconvert(ctx, s.dir, "--node-files", "nodes.xml", "--edge-files", "edges.xml", "--output-file", "net.xml",
		"--no-turnarounds.except-deadend", "--offset.disable-normalization")
}

func (s scenario) path(name string) string { return filepath.Join(s.dir, name) }

func (s scenario) write(name, text string) (path string, err error) {
	return s.path(name), os.WriteFile(s.path(name), []byte(text), 0o600)
}

func (s scenario) remove() { _ = os.RemoveAll(s.dir) }
