package stack

import "github.com/tilecast/tilecast/services/stack/internal/interchange"

type (
	// InterchangeConfig says which C-Roads interchange to use, and as whom.
	InterchangeConfig = interchange.Config
	// InterchangeForm is what the body of a message holds: "geonetworking" or "denm".
	InterchangeForm = interchange.Form
)
