package geocast

import (
	"errors"
	"testing"

	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

func TestEachFormOfJSONIsMadeFromTheDENM(t *testing.T) {
	w := newWorld(t)
	m := den.NewDENM(bologna, its.NewCause(94, 2), geo.LessThan200m, w.now.Wall, 600)
	den.Stamp(m, 7, its.ActionId{OriginatingStationId: 7}, w.now.Wall, 0)
	uper, err := m.AppendUPER(nil)
	g := w.revision("a", 1)
	g.Payloads = &pb.Payloads{Geonetworking: []byte("packet"), Uper: uper}
	if err := errors.Join(err, payload.AddJSON(g)); err != nil {
		t.Fatal(err)
	}
	want := map[string][]byte{"denm/#": []byte("packet"), "uper/denm/#": uper, "json/denm/#": g.Payloads.Json, "geojson/denm/#": g.Payloads.Geojson}
	payload.DropJSON(g)
	w.refuses(w.FromStack(g, w.now), "")
	for filter, form := range want {
		w.vehicle(filter).gets(string(form))
	}
}
