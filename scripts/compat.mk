.PHONY: check-compat

check-compat: ## Check that the packages, and a site that a release made, outlast an upgrade (narrow with ARGS=)
	scripts/compat/check-api
	@scripts/setup demo aws
	@$(WITH_TOOLS) $(WITHOUT_AWS) go test -tags compat -count=1 -timeout=30m $(ARGS) ./scripts/compat
