package token

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

func TestTokensAreHashedAndFollowTheFile(t *testing.T) {
	path, lidar := filepath.Join(t.TempDir(), "tokens"), Holder{"lidar-7", Sensor}
	secret, err := Add(path, lidar)
	if stored, _ := os.ReadFile(path); err != nil || strings.Contains(string(stored), secret) {
		t.Fatalf("%v; the file holds %s", err, stored)
	}
	set, err := Open(path, slog.New(slog.DiscardHandler))
	if holder, ok := set.Lookup(secret); err != nil || !ok || holder != lidar {
		t.Fatalf("%v, %v", err, holder)
	}
	if _, ok := set.Lookup(Hash(secret)); ok {
		t.Error("the hash passes as a token")
	}
	for _, bad := range []Holder{lidar, {"a b", Sensor}, {"x", "service"}} {
		if _, err := Add(path, bad); err == nil {
			t.Errorf("added %v", bad)
		}
	}
	if err := Remove(path, lidar.Name); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the token is revoked", func() bool { _, ok := set.Lookup(secret); return !ok })
}

func TestAddingAtOnceLosesNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tokens")
	var adding sync.WaitGroup
	for i := range 10 {
		adding.Go(func() { _, _ = Add(path, Holder{fmt.Sprint("car-", i), Vehicle}) })
	}
	adding.Wait()
	if holders, err := List(path); err != nil || len(holders) != 10 {
		t.Errorf("%v, %v", err, holders)
	}
}

// Every later version must read this file.
func TestFormat1(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tokens")
	_ = os.WriteFile(path, []byte(`{"format":1,"tokens":[{"name":"a","role":"operator",
		"sha256":"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"}]}`), 0o600)
	set, err := Open(path, slog.New(slog.DiscardHandler))
	if holder, _ := set.Lookup("abc"); err != nil || holder != (Holder{"a", Operator}) {
		t.Errorf("%v, %v", err, holder)
	}
}
