package sketch_test

import (
	"bytes"
	"encoding/xml"
	"flag"
	"os"
	"testing"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/geo"
)

var update = flag.Bool("update", false, "write examples/town.osm again")

func TestTheExampleIsTheDemosTown(t *testing.T) {
	const path = "../../../examples/town.osm"
	town := sketch.Town(geo.Position{Latitude: 44.4942, Longitude: 11.3467})
	if *update {
		if err := os.WriteFile(path, town.XML(), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	file, err := os.ReadFile(path)
	if err != nil || !bytes.Equal(file, town.XML()) {
		t.Fatalf("%s differs (%v): run this test with -update", path, err)
	}
	var read osm.OSM
	if err := xml.Unmarshal(file, &read); err != nil || len(read.Nodes) != len(town.Nodes) || len(read.Ways) != len(town.Ways) {
		t.Errorf("paulmach/osm reads %d nodes and %d ways: %v", len(read.Nodes), len(read.Ways), err)
	}
}
