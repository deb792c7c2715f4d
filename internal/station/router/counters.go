package router

import (
	"errors"
	"fmt"
)

// Drop is a reason to refuse or discard a packet. The router's errors wrap one,
// and each is counted as "drop_" and its name.
type Drop uint8

// The reasons.
const (
	ErrMalformed Drop = iota
	ErrVersion
	ErrUnsigned
	ErrSignature
	ErrOwnPacket
	ErrDuplicate
	ErrHopLimit
	ErrOutsideArea
	ErrNoProgress
	ErrContentionLost
	ErrAreaTooLarge
	ErrDataRate
	ErrExpired
	ErrSuperseded
	ErrLookupBufferFull
	ErrUnicastBufferFull
	ErrBroadcastBufferFull
	ErrContentionBufferFull
	ErrLookupFailed
	ErrTooManyLookups
	ErrTooManyRepetitions
	ErrInvalidRequest
	ErrSDUTooLarge
	ErrLifetimeTooLong
	ErrIntervalTooShort
	ErrTrafficClass
	ErrNoPosition
	ErrNoLink
	ErrSigningFailed
	ErrLinkFailed
	ErrPaused
	ErrClosed
	dropCount
)

var dropNames = [dropCount]string{
	ErrMalformed: "malformed", ErrVersion: "unknown_version", ErrUnsigned: "unsigned", ErrSignature: "signature_refused",
	ErrOwnPacket: "own_packet", ErrDuplicate: "duplicate", ErrHopLimit: "hop_limit", ErrOutsideArea: "outside_area",
	ErrNoProgress: "no_progress", ErrContentionLost: "contention_lost", ErrAreaTooLarge: "area_too_large",
	ErrDataRate: "data_rate", ErrExpired: "expired", ErrSuperseded: "superseded",
	ErrLookupBufferFull: "lookup_buffer_full", ErrUnicastBufferFull: "unicast_buffer_full",
	ErrBroadcastBufferFull: "broadcast_buffer_full", ErrContentionBufferFull: "cbf_buffer_full",
	ErrLookupFailed: "lookup_failed", ErrTooManyLookups: "too_many_lookups", ErrTooManyRepetitions: "too_many_repetitions",
	ErrInvalidRequest: "invalid_request", ErrSDUTooLarge: "sdu_too_large", ErrLifetimeTooLong: "lifetime_too_long",
	ErrIntervalTooShort: "interval_too_short", ErrTrafficClass: "unsupported_traffic_class",
	ErrNoPosition: "no_position", ErrNoLink: "no_radio", ErrSigningFailed: "signing_failed",
	ErrLinkFailed: "link_failed", ErrPaused: "paused", ErrClosed: "closed",
}

// Error returns the reason's name.
func (d Drop) Error() string { return dropNames[d] }

func (d Drop) because(format string, args ...any) error {
	return fmt.Errorf("%w: %w", d, fmt.Errorf(format, args...))
}

type counts struct {
	drops [dropCount]uint64
	// refusals go by the verifier's reason, whether or not the packet was then dropped.
	refusals map[string]uint64

	received, accepted, delivered, verified, addressConflicts uint64
	sent, built, repeated, relayed, forwarded, beacons        uint64
	buffered, lookups                                         uint64
}

// drop counts err, which is nil or wraps a Drop, and returns it.
func (c *counts) drop(err error) error {
	if reason, ok := errors.AsType[Drop](err); ok {
		c.drops[reason]++
	}
	return err
}

func (c *counts) verification(v Verification) {
	switch v.Trust {
	case Verified:
		c.verified++
	case Refused:
		if c.refusals == nil {
			c.refusals = map[string]uint64{}
		}
		c.refusals[v.Reason]++
	}
}

// Counters returns the router's counts by name. Those that begin with "drop_" are
// of a [Drop], and those with "refused_" of a [Verification]'s reason.
func (r *Router) Counters() map[string]uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &r.counts
	counters := map[string]uint64{
		"received": c.received, "accepted": c.accepted, "delivered": c.delivered, "verified": c.verified,
		"sent": c.sent, "built": c.built, "repeated": c.repeated, "relayed": c.relayed, "forwarded": c.forwarded,
		"beacons": c.beacons, "buffered": c.buffered, "lookups": c.lookups,
		"address_conflicts": c.addressConflicts, "entries_evicted": r.table.sources.Evicted(),
	}
	for reason, n := range c.drops {
		counters["drop_"+dropNames[reason]] = n
	}
	for reason, n := range c.refusals {
		counters["refused_"+reason] = n
	}
	return counters
}
