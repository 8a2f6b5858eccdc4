-- Edits a program with text that is not ASCII. Neovim does all the counting of columns.

local function same(found, expected)
  assert(vim.deep_equal(found, expected), vim.inspect(found) .. ' is not ' .. vim.inspect(expected))
end

local function move_to(pattern)
  vim.fn.cursor(1, 1)
  assert(vim.fn.search(pattern) > 0, pattern)
end

local function colour_at(pattern)
  move_to(pattern)
  return vim.fn.synIDattr(vim.fn.synID(vim.fn.line('.'), vim.fn.col('.'), 1), 'name')
end

same(vim.bo.filetype, 'lucid')
same(colour_at('大'), 'lucidComment')
same(colour_at('é'), 'lucidString')
same(colour_at([[// 1]]), 'lucidList')
same(colour_at([[l\zs\[1]]), '')
same(colour_at('when'), 'lucidStream')
same(colour_at('where'), 'lucidKeyword')

local id = vim.lsp.start_client({ cmd = { 'lucid', 'lsp' } })
vim.lsp.buf_attach_client(0, id)
assert(vim.wait(60000, function() return vim.lsp.get_client_by_id(id).initialized end))

local function ask(method, more)
  local params = vim.tbl_extend('force', vim.lsp.util.make_position_params(0, 'utf-16'), more or {})
  return assert(vim.lsp.buf_request_sync(0, 'textDocument/' .. method, params, 60000))[id].result
end

local function errors(count)
  local function found() return vim.diagnostic.get(0, { severity = vim.diagnostic.severity.ERROR }) end
  assert(vim.wait(60000, function() return #found() == count end), vim.inspect(found()))
  return found()
end

local line = vim.fn.getline(2)
vim.fn.setline(2, (line:gsub('size', 'sise(1)')))
local mistake = errors(1)[1]
same(vim.fn.getline(mistake.lnum + 1):sub(mistake.col + 1, mistake.end_col), 'sise')
vim.fn.setline(2, line)
errors(0)

move_to('size')
assert(ask('hover').contents.value:find('an input'))
assert(#vim.tbl_filter(function(item) return item.label == 'l2' end, ask('completion')) == 1)

move_to([[,\zsl]])
same(ask('definition').range.start, { line = 3, character = 2 })
vim.lsp.util.apply_workspace_edit(ask('rename', { newName = 'faces' }), 'utf-16')
vim.lsp.util.apply_text_edits(ask('formatting'), vim.api.nvim_get_current_buf(), 'utf-16')
same(vim.api.nvim_buf_get_lines(0, 0, -1, true), {
  '// Größe, 大きさ',
  "['😀é' // 1] <> [% '😀' ^ size, faces[1] %] when over",
  'where',
  "  faces = ['😀'] <> l2;",
  '  l2 = nil;',
  'end',
})

io.stdout:write('passed\n')
vim.cmd('quitall!')
