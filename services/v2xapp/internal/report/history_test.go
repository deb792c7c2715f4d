package report

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

func TestReadHistoryQuery(t *testing.T) {
	read := func(query string) (*pb.HistoryQuery, error) {
		parameters, _ := url.ParseQuery(query)
		return ReadHistoryQuery(parameters)
	}
	for query, want := range map[string]*pb.HistoryQuery{
		"since=&until=&next=&limit=":        {},
		"since=2027-03-01T13:00:00+01:00":   {Since: noon.UnixMilli()},
		"until=2027-03-01T13:00:00%2B01:00": {Until: noon.UnixMilli()},
		"until=1970-01-01T00:00:00Z":        {Until: 1},
		"order=newest&limit=5000&next=0":    {NewestFirst: true, Limit: MaxPage, From: new(uint64(0))},
	} {
		if got, err := read(query); err != nil || !proto.Equal(got, want) {
			t.Errorf("%s: got %v, %v", query, got, err)
		}
	}
	for _, query := range []string{"since=soon", "until=2027-03-01&since=2027-03-02", "limit=0", "limit=-1", "next=x", "order=up"} {
		if _, err := read(query); err == nil || !strings.HasPrefix(err.Error(), query[:strings.Index(query, "=")]+": ") {
			t.Errorf("%s: got %v", query, err)
		}
	}
}

func TestTextInTheCSVStaysText(t *testing.T) {
	r := mustRead(t, `"id":"=1+1","latitude":-33.5,"longitude":-70.6,"zone":[[-70.6,-33.5],[-70.61,-33.5]],"lanes":[1,2],"note":" @SUM(A1);+2\n-3 a-b"`).Request
	r.Sensor = "-x"
	got := NewEntry(&pb.HistoryEntry{Time: noon.UnixMilli(), Actor: "+desk", Change: pb.HistoryEntry_CREATED,
		Event: &pb.Event{StationId: 7, SequenceNumber: 8, Request: r, Denm: []byte{2, 1}, Expiry: noon.UnixMilli() + 1}}).Row()
	const want = "2027-03-01T12:00:00.000Z|'+desk|created|'=1+1|'-x|7|8|0201|roadworks|0|-33.5|-70.6|||1 2|||2027-03-01T12:00:00.001Z|" +
		"' @SUM(A1);'+2\n'-3 a-b|LINESTRING(-70.6 -33.5,-70.61 -33.5)"
	if strings.Join(got, "|") != want || len(got) != len(Columns) {
		t.Errorf("got %q", got)
	}
}

func TestARemovalHasNoPlace(t *testing.T) {
	e := NewEntry(&pb.HistoryEntry{Change: pb.HistoryEntry_REMOVED, Event: &pb.Event{Request: &pb.Request{Id: "9-1"}}})
	text, err := json.Marshal(e.Feature())
	if err != nil || strings.Contains(string(text), "latitude") || !strings.Contains(string(text), `"geometry":null`) ||
		!strings.Contains(string(text), `"id":"9-1"`) || len(e.Row()) != len(Columns) {
		t.Errorf("got %s, %v", text, err)
	}
}
