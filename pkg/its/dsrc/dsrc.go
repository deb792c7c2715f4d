// Package dsrc encodes and decodes the messages of a signalled intersection (ETSI
// TS 103 301 v2.2.1) in UPER and JER: [SPATEM], its signals' phases and timing, and
// [MAPEM], its lanes. They share the types of the module ETSI-ITS-DSRC, by which a
// signal group is matched to its lanes.
//
// It follows the conventions of package [its]. A [RegionalExtension] keeps its
// value encoded.
package dsrc

import "github.com/tilecast/tilecast/pkg/its"

func checkHeader(b []byte, kind its.MessageId) error {
	header, err := its.DecodeHeader(b)
	if err != nil {
		return err
	}
	return header.Check(kind)
}

// Decode is [SPATEM.UnmarshalUPER] for received bytes: it refuses other kinds of
// message, and any protocolVersion but 1 and 2, which have the same layout.
func (v *SPATEM) Decode(b []byte) error {
	if err := checkHeader(b, its.MessageIdSpatem); err != nil {
		return err
	}
	return v.UnmarshalUPER(b)
}

// Decode is [MAPEM.UnmarshalUPER] for received bytes: it refuses other kinds of
// message, and any protocolVersion but 1 and 2, which have the same layout.
func (v *MAPEM) Decode(b []byte) error {
	if err := checkHeader(b, its.MessageIdMapem); err != nil {
		return err
	}
	return v.UnmarshalUPER(b)
}
