package main

import (
	"net"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

func TestDemoGivesWayOnATakenPort(t *testing.T) {
	usual := testenv.FreeAddr(t)
	if got := addressOr("", usual); got != usual {
		t.Errorf("while it is free: %s", got)
	}
	taken, err := net.Listen("tcp", usual)
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	if got := addressOr("", usual); got != anyPort {
		t.Errorf("once it is taken: %s", got)
	}
	if got := addressOr(usual, usual); got != usual {
		t.Errorf("an address that was asked for gives way to %s", got)
	}
}
