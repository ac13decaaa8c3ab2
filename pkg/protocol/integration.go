package protocol

// Ways in which a workspace reaches a service, the best first.
const (
	WayDirectMCP = "direct_mcp"
	WayCLI       = "cli"
	WayCloudCLI  = "cloud_cli"
	WayMCP       = "mcp" // through Pipedream or Composio
	WayAPI       = "api"
)

// Integration is a service, and whether the caller has connected it.
type Integration struct {
	ID           string             `json:"id"`
	Title        string             `json:"title"`
	Category     string             `json:"category"`
	Way          string             `json:"way" enum:"direct_mcp,cli,cloud_cli,mcp,api"`
	Auth         string             `json:"auth" enum:"oauth2,api_key,token,iam_role,service_account"`
	Capabilities []string           `json:"capabilities"`
	Instructions string             `json:"instructions" doc:"For an agent."`
	Origins      []string           `json:"origins,omitempty" doc:"Where its key may go."`
	Install      string             `json:"install,omitempty" doc:"The command that installs its CLI."`
	KeysURL      string             `json:"keysUrl,omitempty"`
	Fields       []IntegrationField `json:"fields,omitempty" doc:"What connecting it asks for."`
	Connected    bool               `json:"connected"`
	Problem      string             `json:"problem,omitempty" doc:"Why it cannot be connected or reached just now."`
}

// IntegrationField is a value that connecting asks for.
type IntegrationField struct {
	Name     string `json:"name"`
	Label    string `json:"label"`
	Example  string `json:"example,omitempty"`
	Secret   bool   `json:"secret,omitempty"`
	Optional bool   `json:"optional,omitempty"`
}

// ConnectInput connects a service.
type ConnectInput struct {
	Values   map[string]string `json:"values,omitempty" maxProperties:"8" doc:"By the names of its fields."`
	Value    string            `json:"value,omitempty" maxLength:"16384" doc:"Stands for its first secret field. An MCP server with no key is asked for OAuth."`
	URL      string            `json:"url,omitempty" maxLength:"512" doc:"Of an MCP server that the catalogue lacks."`
	Approval string            `json:"approval,omitempty" enum:"none,writes"`
}

// Connecting is the outcome of a ConnectInput.
type Connecting struct {
	URL string `json:"url,omitempty" doc:"If set, the user must open it to finish."`
}

// Tool is a program that a workspace's agent installs if it is missing.
type Tool struct {
	Program string `json:"program"`
	Install string `json:"install"`
}
