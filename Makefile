# A target with a "## text" comment, here or in an included file, is listed by `make help`.
.DEFAULT_GOAL := help
.PHONY: help build demo test lint clean

# Where scripts/setup puts the tools that it installs.
VARCO_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/varco
WITH_TOOLS = env PATH="$(VARCO_CACHE)/bin:$$PATH"

# Nothing that the tests or the linters run can find a real AWS account.
WITHOUT_AWS = env -u AWS_PROFILE -u AWS_DEFAULT_PROFILE -u AWS_SESSION_TOKEN \
	AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test AWS_REGION=us-east-1 AWS_DEFAULT_REGION=us-east-1 \
	AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null AWS_ENDPOINT_URL=http://127.0.0.1:0 \
	AWS_EC2_METADATA_DISABLED=true SAM_CLI_TELEMETRY=0

VERSION ?= $(shell git describe --tags --match 'v[0-9]*' --match '[0-9]*' --always --dirty 2>/dev/null || echo dev)
PACKAGES ?= ./...
# Tests also wait for servers, so more packages run at once than there are cores. The slowest start first, and do not end alone.
SLOWEST = ./shared/connector/ldap ./scripts/varco ./shared/deliver ./shared/site ./shared/console
TEST_FLAGS = -vet=off -timeout=30m $(if $(RACE),-race,-p $(shell expr 2 + $$(getconf _NPROCESSORS_ONLN)))
TEMPLATES = $(wildcard template.yaml infra/target.yaml)
SHELL_SCRIPTS = $(sort $(shell git ls-files '*.sh'; git grep -InE '^.!.*[/ ](ba)?sh( |$$)' | awk -F: '$$2 == 1 { print $$1 }'))

help: ## List these targets
	@awk -F ':.*## ' '/^[a-zA-Z0-9_-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

# With bin/tools/dist built too, `sudo make install` needs no Go.
build: ## Build the command, bin/varco
	go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/varco ./scripts/varco
	@go build -trimpath -o bin/tools/dist ./scripts/dist

demo: build ## Show Varco at work on private servers (ARGS=--keep leaves them running; as root, --ad or --389ds for another directory)
	@scripts/setup demo
	bin/varco demo $(ARGS)

test: ## Run the tests on real servers (RACE=1 adds the race detector; narrow with PACKAGES= and ARGS=)
	@scripts/setup test
	@export VARCO_SAMBA_DOMAIN="$$(mktemp -d)"; trap 'rm -rf "$$VARCO_SAMBA_DOMAIN"' EXIT; \
	$(WITH_TOOLS) $(WITHOUT_AWS) go test $(TEST_FLAGS) $(ARGS) $(if $(filter ./...,$(PACKAGES)),$(SLOWEST)) $(PACKAGES); status=$$?; \
	if [ "$$(id -u)" != 0 ]; then echo "The tests on Active Directory and 389 Directory Server were left out: Samba and 389 DS need root."; fi; \
	exit $$status

lint: ## Check the Go code, the shell scripts and the CloudFormation templates
	@scripts/setup lint
	go vet -tags compat $(PACKAGES)
	$(WITH_TOOLS) golangci-lint run $(PACKAGES)
	shellcheck $(or $(SHELL_SCRIPTS),scripts/setup)
	$(if $(TEMPLATES),@$(WITH_TOOLS) $(WITHOUT_AWS) cfn-lint $(TEMPLATES))

clean: ## Delete what was built
	rm -rf bin dist .aws-sam

-include infra/*.mk scripts/*.mk
