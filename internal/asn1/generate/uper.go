package main

import (
	"math/bits"
	"slices"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// uper writes the UPER codec. Its speed comes from runs: neighbouring fields of
// fixed width, across nested SEQUENCEs, are read or written as one word.
func (g *generator) uper() {
	for _, name := range g.roots {
		g.p(`
// AppendUPER appends the message's UPER encoding to b, and allocates only if b
// is too small. It may use b's spare capacity as scratch space.
func (v *%[1]s) AppendUPER(b []byte) ([]byte, error) {
	w := uper.NewWriter(b)
	w.Version1 = v.Header.ProtocolVersion == 1
	if err := v.writeUPER(&w); err != nil {
		return b, err
	}
	return w.Finish(), nil
}

// UnmarshalUPER replaces v with the message that b starts with. It keeps no
// reference to b, and reuses the memory of v's lists: see [%[1]s.Clone]. After an
// error v holds part of the message. [%[1]s.Decode] also checks the header.
func (v *%[1]s) UnmarshalUPER(b []byte) error {
	r := uper.NewReader(b)
	r.Version1 = len(b) > 0 && b[0] == 1
	return v.readUPER(&r)
}

// Clone returns a copy that shares no memory with v.
func (v *%[1]s) Clone() *%[1]s {
	clone := *v
	clone.detach()
	return &clone
}`, name)
	}
	for _, t := range g.structures() {
		if !g.flat(t) {
			(&uperWriter{generator: g}).method(t)
			(&uperReader{generator: g}).method(t)
		}
	}
	g.memoryMethods()
}

// flat reports whether t is always the same number of bits, and so is coded
// within its parent's runs.
func (g *generator) flat(t *schema.Type) bool {
	switch t.Kind {
	case schema.Boolean:
		return true
	case schema.Integer:
		return t.Range.Max != nil && !t.Range.Extensible
	case schema.Enumerated:
		return !t.Extensible
	case schema.BitString:
		return t.Range.Fixed()
	case schema.Sequence:
		return !t.Extensible && !slices.Contains(g.version1, t.Name) &&
			!slices.ContainsFunc(t.Fields, func(f schema.Field) bool { return present(f) != "" || !g.flat(f.Type) })
	}
	return t.Name == causeChoice
}

func widthOf(span int64) int { return bits.Len64(uint64(span)) }

// leastBits is a lower bound on the size of t's encoding.
func leastBits(t *schema.Type) (n int) {
	switch t.Kind {
	case schema.Integer:
		return min(widthOf(span(t)), 16)
	case schema.Sequence:
		for _, f := range t.Fields[:t.Root] {
			if present(f) == "" {
				n += leastBits(f.Type)
			} else {
				n++
			}
		}
		return n
	case schema.Open:
		return 8
	}
	return 1
}
