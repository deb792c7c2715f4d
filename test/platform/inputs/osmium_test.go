//go:build platform

package inputs_test

import (
	"bytes"
	"os"
	"os/exec"
	"reflect"
	"testing"

	"github.com/tilecast/tilecast/internal/roads"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestARealExtractGivesTheSameRoadsInEachFormThatOsmiumWrites(t *testing.T) {
	osmium, path := testenv.Program(t, "osmium"), testenv.Shared(t, "maps/andorra.osm.pbf")
	read := func(file []byte, err error) *roads.Graph {
		if err != nil {
			t.Fatal(err)
		}
		g, err := roads.Read(t.Context(), bytes.NewReader(file), int64(len(file)), roads.Options{})
		if err != nil {
			t.Fatal(err)
		}
		return g
	}
	want := read(os.ReadFile(path))
	for _, args := range [][]string{
		{"cat", "-f", "osm,add_metadata=false"},
		{"cat", "-f", "pbf,pbf_dense_nodes=false,pbf_compression=none"},
		{"add-locations-to-ways", "--ignore-missing-nodes", "-f", "pbf"},
	} {
		if got := read(exec.CommandContext(t.Context(), osmium, append(args, path)...).Output()); !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %+v and not %+v, or other roads", args, got.Summary(), want.Summary())
		}
	}
}
