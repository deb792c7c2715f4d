package security

import (
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestExpiryIsLoudAndANewTicketEndsIt(t *testing.T) {
	l := newLab(t, "")
	dir := l.folder(TicketRequest{Validity: 2 * time.Minute})
	e, o := l.load(dir), denm(94)
	if left, _ := e.ExpiresIn(); left != 2*time.Minute || e.ResignAfter() != left || !strings.Contains(l.log.String(), "expires soon") {
		t.Errorf("expires in %s, sign anew after %s; log: %s", left, e.ResignAfter(), &l.log)
	}
	l.clock.Advance(2*time.Minute + reloadInterval)
	signed, err := e.Sign(nil, o.body, o.about)
	if left, _ := e.ExpiresIn(); signed != nil || !errors.Is(err, ErrNoTicket) || !errors.Is(e.Health(), ErrNoTicket) || left != -reloadInterval {
		t.Errorf("after expiry: %x, %v, health %v, %s left", signed, err, e.Health(), left)
	}
	if !strings.Contains(l.log.String(), "level=ERROR") || e.Counters()["sign_failed"] != 1 {
		t.Errorf("counters %v; log: %s", e.Counters(), &l.log)
	}
	if _, err := Load(t.Context(), Config{Dir: dir, Signs: true, Clock: l.clock}); err == nil || !strings.Contains(err.Error(), "expired at 2026-06-01T12:02:00Z") {
		t.Errorf("start with an expired ticket: %v", err)
	}

	now := l.clock.Now()
	must(IssueTicket(l.dir, dir, TicketRequest{Start: now, Validity: time.Hour}, now))
	must(IssueTicket(l.dir, dir, TicketRequest{Start: now.Add(time.Hour), Validity: time.Hour}, now))
	must(IssueTicket(l.dir, dir, TicketRequest{Start: now.Add(3 * time.Hour), Validity: time.Hour}, now))
	l.clock.Advance(reloadInterval)
	if left, _ := e.ExpiresIn(); e.Health() != nil || left != 2*time.Hour-reloadInterval || e.ResignAfter() != 4*time.Minute {
		t.Errorf("with new tickets: %v, %s until the gap", e.Health(), left)
	}
	if got := outcome(l.station(TicketRequest{}), o.signedBy(e)); got != "verified" {
		t.Error(got)
	}
}

// The kubelet swaps the link "..data", and each name is a link through it.
func TestSecretMountRotates(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege on Windows")
	}
	l := newLab(t, "")
	mount := t.TempDir()
	swap := func(version string) {
		check(t, os.Symlink(version, filepath.Join(mount, "..tmp")))
		check(t, os.Rename(filepath.Join(mount, "..tmp"), filepath.Join(mount, "..data")))
		l.clock.Advance(reloadInterval)
	}
	swap(l.folder(TicketRequest{}))
	for _, name := range []string{"root.cert", "authority.cert", "ticket.cert", "ticket.key"} {
		check(t, os.Symlink(filepath.Join("..data", name), filepath.Join(mount, name)))
	}
	e, receiver := l.load(mount), l.station(TicketRequest{})
	signer := func() router.Verification {
		_, v := receiver.Verify(denm(94).signedBy(e))
		return router.Verification{Trust: v.Trust, Certificate: v.Certificate}
	}
	first := signer()

	broken := l.folder(TicketRequest{})
	check(t, os.WriteFile(filepath.Join(broken, "ticket.key"), must(os.ReadFile(filepath.Join(l.dir, "ticket.key"))), 0o600))
	swap(broken)
	if signer() != first || e.Counters()["reload_failed"] != 1 || !strings.Contains(l.log.String(), "ticket.key: this is not the key") {
		t.Errorf("after a bad rotation: %v; log: %s", e.Counters(), &l.log)
	}
	swap(l.folder(TicketRequest{}))
	if second := signer(); second.Trust != router.Verified || second.Certificate == first.Certificate {
		t.Errorf("after rotation %+v, before %+v", second, first)
	}

	fromOldPKI := denm(94).signedBy(receiver)
	before := outcome(e, fromOldPKI)
	swap(newLab(t, "").folder(TicketRequest{}))
	if after := outcome(e, fromOldPKI); before != "verified" || after != ReasonUntrusted {
		t.Errorf("a cached signer was %s, and is %s without its root", before, after)
	}
}

func TestSignTakesTheTicketThatPermits(t *testing.T) {
	l := newLab(t, "")
	dir := l.folder(TicketRequest{Causes: []its.CauseCodeType{3}})
	must(IssueTicket(l.dir, dir, TicketRequest{Causes: []its.CauseCodeType{94}, Center: bologna, Radius: 100}, noon))
	e := l.load(dir)
	for _, cause := range []its.CauseCodeType{3, 94} {
		if got := outcome(e, denm(cause).signedBy(e)); got != "verified" {
			t.Errorf("cause %d: %s", cause, got)
		}
	}
	away := denm(94)
	away.about.Position = elche
	for want, o := range map[string]outgoing{"the cause accident": denm(2), "outside its region": away} {
		if _, err := e.Sign(nil, o.body, o.about); !errors.Is(err, ErrNotPermitted) || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}

func TestLoad(t *testing.T) {
	l := newLab(t, "")
	own := l.credential("ticket")
	scalar := must(own.private.Bytes())
	for _, c := range []struct {
		name   string
		files  map[string]string // on top of a good folder; "" removes
		config Config
		want   string
	}{
		{"raw key", map[string]string{"ticket.key": string(scalar)}, Config{Signs: true}, ""},
		{"hex", map[string]string{"ticket.key": hex.EncodeToString(scalar) + "\r\n", "ticket.cert": "\ufeff" + hex.EncodeToString(own.Bytes())}, Config{Signs: true}, ""},
		{"listener", map[string]string{"ticket.key": "", "ticket.cert": ""}, Config{}, ""},
		{"sender alone", map[string]string{"root.cert": "", "authority.cert": ""}, Config{Signs: true, Policy: Off}, ""},
		{"no key", map[string]string{"ticket.key": ""}, Config{Signs: true}, "no ticket with its key"},
		{"no root", map[string]string{"root.cert": ""}, Config{}, "no root certificate"},
		{"bad key", map[string]string{"ticket.key": "secret"}, Config{}, "ticket.key: not a private key"},
		{"X.509", map[string]string{"tls.cert": "-----BEGIN CERTIFICATE-----"}, Config{}, "tls.cert: this is PEM"},
		{"cut short", map[string]string{"ticket.cert": string(own.Bytes()[:60])}, Config{}, "ticket.cert: not an IEEE 1609.2 certificate"},
		{"policy", nil, Config{Policy: "lax"}, "not strict, report or off"},
	} {
		c.config.Dir, c.config.Clock = t.TempDir(), l.clock
		check(t, os.CopyFS(c.config.Dir, os.DirFS(l.dir)))
		for name, content := range c.files {
			if path := filepath.Join(c.config.Dir, name); content == "" {
				check(t, os.Remove(path))
			} else {
				check(t, os.WriteFile(path, []byte(content), 0o600))
			}
		}
		if _, err := Load(t.Context(), c.config); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want %q", c.name, err, c.want)
		}
	}
	if _, err := Load(t.Context(), Config{Policy: Strict}); err == nil {
		t.Error("strict with nothing to trust")
	}
	off := must(Load(t.Context(), Config{}))
	o := denm(94)
	if body, v := off.Verifier().Verify(o.signedBy(l.load(l.dir))); off.Signer() != nil || off.Strict() || off.Health() != nil || v.Trust != router.Unverified || string(body) != string(o.body) {
		t.Errorf("with security off: %+v", v)
	}
}

func TestLabReplacesNothingAndKeepsItsKeys(t *testing.T) {
	l := newLab(t, "")
	before := must(readFiles(l.dir))
	_, again := InitLab(l.dir, TicketRequest{}, noon)
	_, sameName := IssueTicket(l.dir, "", TicketRequest{Name: "ticket"}, noon)
	_, foreign := IssueTicket(newLab(t, "").dir, l.dir, TicketRequest{}, noon)
	_, escape := IssueTicket(l.dir, "", TicketRequest{Name: "../x"}, noon)
	after := must(readFiles(l.dir))
	if again == nil || sameName == nil || foreign == nil || escape == nil || len(after) != 6 {
		t.Errorf("%v; %v; %v; %v; %d files", again, sameName, foreign, escape, len(after))
	}
	for name := range before {
		if after[name] != before[name] {
			t.Errorf("%s was replaced", name)
		}
		if mode := must(os.Stat(filepath.Join(l.dir, name))).Mode().Perm(); runtime.GOOS != "windows" && strings.HasSuffix(name, keySuffix) && mode != 0o600 {
			t.Errorf("%s has mode %o", name, mode)
		}
	}
	if station := must(readFiles(l.folder(TicketRequest{}))); len(station) != 4 || station["authority.key"]+station["root.key"] != "" {
		t.Errorf("a station's folder has %d files", len(station))
	}
}
