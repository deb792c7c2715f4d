package its_test

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"os"
	"reflect"
	"testing"

	"github.com/tilecast/tilecast/pkg/its"
)

type message interface {
	AppendUPER([]byte) ([]byte, error)
	UnmarshalUPER([]byte) error
	AppendJER([]byte) ([]byte, error)
	UnmarshalJER([]byte) error
}

func newMessage(kind string) message {
	if kind == "cam" {
		return new(its.CAM)
	}
	return new(its.DENM)
}

type vector struct {
	Type, UPER string
	JER        json.RawMessage
}

func readVectors(t testing.TB) (vectors []vector) {
	t.Helper()
	file := must(os.Open("testdata/vectors.jsonl.gz"))
	defer file.Close()
	for lines := json.NewDecoder(must(gzip.NewReader(file))); lines.More(); {
		var v vector
		if err := lines.Decode(&v); err != nil {
			t.Fatal(err)
		}
		vectors = append(vectors, v)
	}
	return vectors
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sameJSON(a, b []byte) bool {
	var x, y any
	return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && reflect.DeepEqual(x, y)
}

func TestVectors(t *testing.T) {
	vectors := readVectors(t)
	if len(vectors) != 498 {
		t.Fatalf("%d vectors", len(vectors))
	}
	// One message of each kind is reused, so that anything left over shows.
	reused := map[string]message{"cam": new(its.CAM), "denm": new(its.DENM)}
	for i, v := range vectors {
		wire, parsed := must(hex.DecodeString(v.UPER)), newMessage(v.Type)
		if err := parsed.UnmarshalJER(v.JER); err != nil {
			t.Fatalf("line %d: %v", i+1, err)
		}
		if got, err := parsed.AppendUPER(nil); err != nil || !bytes.Equal(got, wire) {
			t.Fatalf("line %d: encoded %x, %v; want %x", i+1, got, err, wire)
		}
		if err := reused[v.Type].UnmarshalUPER(wire); err != nil {
			t.Fatalf("line %d: %v", i+1, err)
		}
		if got, err := reused[v.Type].AppendJER(nil); err != nil || !sameJSON(got, v.JER) {
			t.Fatalf("line %d: decoded %s, %v; want %s", i+1, got, err, v.JER)
		}
		if !reflect.DeepEqual(clone(reused[v.Type]), parsed) {
			t.Fatalf("line %d: a reused message keeps something of the one before", i+1)
		}
	}
}

func clone(m message) message {
	if cam, ok := m.(*its.CAM); ok {
		return cam.Clone()
	}
	return m.(*its.DENM).Clone()
}
