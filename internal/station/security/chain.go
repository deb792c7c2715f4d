package security

import (
	"time"
)

// The reasons to refuse a packet. Each is also the end of a counter's name.
const (
	ReasonMalformed     = "malformed"      // not an envelope, or it breaks the profile
	ReasonUnsupported   = "unsupported"    // version 2, encrypted, self-signed, or an unusable certificate
	ReasonUnknownSigner = "unknown_signer" // a digest of a certificate not yet seen
	ReasonBadSignature  = "bad_signature"
	ReasonUntrusted     = "untrusted" // no chain of valid signatures leads to a configured root
	ReasonExpired       = "expired"
	ReasonNotYetValid   = "not_yet_valid"
	ReasonUnauthorised  = "unauthorised" // the ticket lacks a permission, or has one that its issuer may not grant
	ReasonOutOfRegion   = "out_of_region"
	ReasonStale         = "stale"
	ReasonFuture        = "future"
)

var reasons = []string{
	ReasonMalformed, ReasonUnsupported, ReasonUnknownSigner, ReasonBadSignature, ReasonUntrusted, ReasonExpired,
	ReasonNotYetValid, ReasonUnauthorised, ReasonOutOfRegion, ReasonStale, ReasonFuture,
}

// maxChain is the most certificates in a chain, ticket and root included.
const maxChain = 5

// chain is a certificate and its issuers, as far as they are known and valid.
type chain struct {
	certificates []*Certificate
	// reason is empty if the chain ends in a root, and each issuer may grant what
	// the first certificate has.
	reason string
	// incomplete is set if the issuer of the last certificate is unknown.
	incomplete bool
}

// buildChain follows a certificate's issuers. lookUp returns the authorities that
// are known; the only self-signed ones among them are the configured roots.
func buildChain(first *Certificate, lookUp func(id [8]byte) *Certificate) chain {
	c := chain{certificates: []*Certificate{first}, reason: ReasonUntrusted}
	last := first
	for !last.selfSigned() {
		issuer := lookUp(last.issuerID())
		if c.incomplete = issuer == nil; c.incomplete || len(c.certificates) == maxChain || !last.signedBy(issuer) {
			return c
		}
		c.certificates, last = append(c.certificates, issuer), issuer
	}
	if root := lookUp(last.ID); root == nil || string(root.hash) != string(last.hash) {
		return c
	}
	c.reason = ""
	if first.issues() {
		return c // an authority's own permissions are for talking to the PKI
	}
	for distance, issuer := range c.certificates[1:] {
		for _, permission := range first.fields.ToBeSigned.AppPermissions.Value {
			if !issuer.mayGrant(&permission, int64(distance+1)) {
				c.reason = ReasonUnauthorised
			}
		}
	}
	return c
}

// period returns the time in which all of the chain is valid.
func (c *chain) period() (start, end time.Time) {
	start, end = c.certificates[0].NotBefore, c.certificates[0].NotAfter
	for _, issuer := range c.certificates[1:] {
		if issuer.NotBefore.After(start) {
			start = issuer.NotBefore
		}
		if issuer.NotAfter.Before(end) {
			end = issuer.NotAfter
		}
	}
	return start, end
}

// refuses says why the chain does not vouch for a claim made at some time.
func (c *chain) refuses(claimed claim, at time.Time, countries []uint16) string {
	start, end := c.period()
	switch ticket := c.certificates[0]; {
	case c.reason != "":
		return c.reason
	case !at.Before(end):
		return ReasonExpired
	case at.Add(leapTolerance).Before(start):
		return ReasonNotYetValid
	case ticket.issues() || ticket.permits(claimed) != nil:
		return ReasonUnauthorised
	}
	for _, certificate := range c.certificates {
		if !certificate.covers(claimed.position, countries) {
			return ReasonOutOfRegion
		}
	}
	return ""
}
